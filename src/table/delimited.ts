import { LINE_BREAK } from './decode.js';
import { choose, excerpt, quote, TableError } from './error.js';
import { filledCells, type Grid, HEAD_CHARACTERS, type Row, rowLabel, SAMPLED_ROWS } from './grid.js';
import {
  type Candidate,
  confirmHeader,
  headerCandidates,
  likeliestFirst,
  noHeaderAt,
  SEARCHED_ROWS,
  secrecyOf,
} from './header.js';
import type { GridOptions } from './options.js';
import { sampleRecords, streamRecords } from './records.js';

const DELIMITERS = [',', ';', '\t', '|'];
/** How exporters keep a spreadsheet from taking an id for a number: `="007"`, or `'007`. */
const TEXT_GUARD = /^="([^"]*)"$|^'(\d+)$/;

/** Finds the delimiter and the header of a CSV or similar file. */
export async function openDelimited(text: AsyncIterable<string>, options: GridOptions): Promise<Grid> {
  let head = '';
  for await (const piece of text) {
    head += piece;
    if (head.length >= HEAD_CHARACTERS) break;
  }
  const best = findHeader(head, options);
  const { delimiter = ',', preamble } = best;
  const { line, cells } = best.header;
  const offset = offsetOfLine(head, line);
  const dialect = { delimiter, padded: cells.length > 1 && cells.slice(1).every((cell) => cell.startsWith(' ')) };
  const [header = best.header, ...first] = sampleRecords(head.slice(offset), dialect, line, SAMPLED_ROWS);
  // The head may end in the middle of a number, and "1,2" would prove what "1,234" does not.
  const whole = head.length >= HEAD_CHARACTERS ? first.slice(0, -1) : first;
  const spaceEndsEachLine = [best.header, ...best.below].every((row) => row.cells.at(-1)?.endsWith(' '));
  const clean = (row: Row): Row => ({
    line: row.line,
    cells: row.cells.map((cell, at) => {
      const bare = spaceEndsEachLine && at === row.cells.length - 1 ? cell.trimEnd() : cell;
      return bare[0] === '=' || bare[0] === "'" ? bare.replace(TEXT_GUARD, '$1$2') : bare;
    }),
  });
  return {
    format: 'csv',
    delimiter,
    header: clean(header),
    preamble,
    sample: whole.filter((row) => filledCells(row).length > 0).map(clean),
    async *rows() {
      let ending = '';
      const pieces = after(offset, text, (piece) => {
        ending = piece.at(-1) ?? ending;
      });
      // A short row waits for the next, since the last may have been cut off.
      let short: Row | undefined;
      for await (const row of streamRecords(pieces, dialect, line, options)) {
        if (short) yield clean(short);
        short = row.cells.length < header.cells.length ? row : undefined;
        if (!short && row.line > line) yield clean(row);
      }
      if (short) yield /[\r\n]/.test(ending) ? clean(short) : { ...clean(short), unterminated: true };
    },
  };
}

function findHeader(head: string, options: GridOptions): Candidate {
  const excelHint = /^"?sep=(.)"?[ \t]*[\r\n]/i.exec(head)?.[1];
  const stated = options.delimiter === undefined ? excelHint : checkDelimiter(options.delimiter);
  const firstLine = options.headerLine ?? (excelHint ? 2 : 1);
  const text = head.slice(offsetOfLine(head, firstLine));
  const [best, ...others] = (stated ? [stated] : DELIMITERS)
    .flatMap((delimiter) => {
      const rows = sampleRecords(text, { delimiter, padded: false }, firstLine, SEARCHED_ROWS);
      return headerCandidates(rows, options, delimiter);
    })
    .sort(likeliestFirst);
  if (!best) {
    if (options.headerLine !== undefined) throw noHeaderAt(firstLine);
    throw new TableError(text.includes('"') ? `Line ${firstLine}: a quote is never closed` : 'The file is empty');
  }
  const rivals = others.filter(
    ({ header, tabular, score }) =>
      tabular && header.line === best.header.line && score.slice(0, 3).join() === best.score.slice(0, 3).join(),
  );
  if (rivals.length > 0) {
    const secrecy = secrecyOf(best, options);
    const choices = [best, ...rivals].map(({ delimiter = ',', header }) => ({
      value: delimiter.replace('\t', 'tab'),
      meaning: `for the columns ${header.cells
        .slice(0, 4)
        .map((name) => excerpt(name, secrecy))
        .join(' ')}`,
    }));
    throw new TableError(
      `${rowLabel(best.header, secrecy)} can be split in more than one way`,
      choose('delimiter', choices),
    );
  }
  confirmHeader(best, options);
  return best;
}

async function* after(
  offset: number,
  text: AsyncIterable<string>,
  onPiece: (piece: string) => void,
): AsyncGenerator<string> {
  let ahead = offset;
  for await (const piece of text) {
    onPiece(piece);
    if (ahead < piece.length) yield piece.slice(Math.max(0, ahead));
    ahead -= piece.length;
  }
}

function offsetOfLine(text: string, line: number): number {
  if (line === 1) return 0;
  let reached = 1;
  for (const { index, 0: lineBreak } of text.matchAll(LINE_BREAK)) {
    if (++reached === line) return index + lineBreak.length;
  }
  return text.length;
}

function checkDelimiter(delimiter: string): string {
  if (delimiter === 'tab' || delimiter === '\\t') return '\t';
  if (/^[^"\r\n]$/u.test(delimiter)) return delimiter;
  throw new TableError(`${quote(delimiter)} cannot separate cells`, {
    option: 'delimiter',
    value: 'one character, or "tab"',
  });
}
