import { countLineBreaks, LINE_BREAK } from '../../table/text.js';
import { UsageError } from '../exit.js';

/** The text of one input, and the line that it begins on. */
export interface JsonRow {
  readonly line: number;
  readonly text: string;
}

const MAX_ROW_CHARACTERS = 16 * 1024 * 1024;

function checkLength({ line, text }: JsonRow): void {
  if (text.length > MAX_ROW_CHARACTERS) {
    throw new UsageError(`Line ${line}: the input is over 16 MiB; is a quote or a bracket left open?`);
  }
}

export async function* jsonLines(pieces: AsyncIterable<string>): AsyncGenerator<JsonRow> {
  let line = 1;
  let rest = '';
  let afterReturn = false;
  for await (const piece of pieces) {
    const texts = (afterReturn && piece.startsWith('\n') ? piece.slice(1) : piece).split(LINE_BREAK);
    if (piece !== '') afterReturn = piece.endsWith('\r');
    texts[0] = rest + texts[0];
    rest = texts.pop() ?? '';
    for (const text of texts) {
      if (text.trim() !== '') yield { line, text };
      line++;
    }
    checkLength({ line, text: rest });
  }
  if (rest.trim() !== '') yield { line, text: rest };
}

/** Cuts one JSON array into its items, holding only one at a time. Parsing each is left to the caller. */
export async function* jsonArrayItems(pieces: AsyncIterable<string>): AsyncGenerator<JsonRow> {
  let place: 'before' | 'first' | 'later' | 'after' = 'before';
  let line = 1;
  let held = '';
  let depth = 0;
  let inString = false;
  let escaping = false;

  /** Takes the text up to a separator, without the blank lines before it. */
  const take = (end: string): JsonRow => {
    const whole = held + end;
    const text = whole.trimStart();
    const row = { line: line + countLineBreaks(whole.slice(0, whole.length - text.length)), text };
    line += countLineBreaks(whole);
    held = '';
    return row;
  };

  for await (const piece of pieces) {
    let from = 0;
    for (let at = 0; at < piece.length && place !== 'after'; at++) {
      const character = piece[at];
      if (inString) {
        inString = escaping || character !== '"';
        escaping = !escaping && character === '\\';
      } else if (depth === 0 && (place === 'before' ? character === '[' : character === ',' || character === ']')) {
        const row = take(piece.slice(from, at));
        from = at + 1;
        if (row.text !== '') yield row;
        else if (place === 'later' || character === ',') {
          throw new UsageError(`Line ${row.line}: not valid JSON: a comma with no input beside it`);
        }
        place = character === '[' ? 'first' : character === ',' ? 'later' : 'after';
      } else if (character === '"') inString = true;
      else if (character === '{' || character === '[') depth++;
      else if (character === '}' || character === ']') depth--;
    }
    held += piece.slice(from);
    checkLength({ line, text: held });
  }

  const rest = take('');
  if (place !== 'after') throw new UsageError(`Line ${rest.line}: not valid JSON: the array is never closed`);
  if (rest.text !== '') throw new UsageError(`Line ${rest.line}: not valid JSON: text follows the array`);
}
