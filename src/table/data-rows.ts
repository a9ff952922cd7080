import { choose, excerpt, quote, type Secrecy, skipOrKeep, TableError } from './error.js';
import { filledCells, type Grid, type GridRow, isBlank, type Row, rowLabel } from './grid.js';
import { isNumber } from './number.js';
import type { GridOptions } from './options.js';
import { type Role, RowRoles } from './row-roles.js';

const DOUBTS = {
  total: { option: 'totalRow', looks: 'looks like a total of other rows', is: 'it is a total' },
  note: { option: 'noteRow', looks: 'looks like a footer, a heading or a note', is: 'it is a note' },
  hidden: { option: 'hiddenRows', looks: 'is hidden or filtered out in the workbook', is: 'it is hidden' },
} as const;

/** From this many whole rows on, a short last line with no line break is more likely cut off than typed so. */
const WHOLE_ROWS = 20;

export function leftOut(row: Row, reason: string, secrecy: Secrecy): string {
  return `${rowLabel(row, secrecy)} is left out: ${reason}`;
}

/**
 * The rows of a grid that are data, each with one cell for each column. A row that may not be data is never dropped or
 * kept on a guess: it is an error until an option says which.
 * @param needed How many of the first columns a line must reach, if it has no delimiter at all.
 */
export async function* dataRows(
  grid: Grid,
  header: readonly string[],
  needed: number,
  options: GridOptions,
): AsyncGenerator<GridRow> {
  const roles = new RowRoles(header, grid, options.columns ?? []);
  const toWidth = fitter(grid, header, needed, options);
  const keeps = (row: Row, doubt: keyof typeof DOUBTS): boolean => {
    const { option, looks, is } = DOUBTS[doubt];
    if (options[option] === undefined)
      throw new TableError(
        `Line ${row.line}: ${excerpt(filledCells(row).join(' '), options)} ${looks}`,
        skipOrKeep(option),
      );
    if (options[option] === 'skip') options.onSkip?.(leftOut(row, is, options));
    return options[option] === 'keep';
  };
  let setApart = false;
  for await (const row of grid.rows()) {
    if (row.cells.every(isBlank)) {
      setApart = true;
      continue;
    }
    if (options.lastLine !== undefined && row.line > options.lastLine) {
      options.onSkip?.(leftOut(row, 'it is past the last line to read, as is all below it', options));
      return;
    }
    if (row.hidden && !keeps(row, 'hidden')) continue;
    const onlyBeside = row.cells.slice(0, header.length).every(isBlank);
    const role: Role = onlyBeside ? 'data' : roles.roleOf(row, setApart);
    setApart = role === 'total' || (setApart && role === 'note');
    if (role === 'other header' && options.noteRow !== 'keep') throw secondHeader(row, grid, options);
    if (role === 'repeated header') options.onSkip?.(leftOut(row, 'it repeats the header', options));
    else if (role === 'data' || role === 'other header' || keeps(row, role)) {
      const fitted = toWidth(row);
      if (!onlyBeside) yield fitted;
    }
  }
}

function secondHeader(row: Row, { header }: Grid, secrecy: Secrecy): TableError {
  return new TableError(
    `${rowLabel(row, secrecy)} looks like a second header, which differs from that on line ${header.line}. Put all rows under one header, or read one table at a time`,
    choose('lastLine', [{ value: row.line - 1, meaning: 'to read only the upper table' }]),
  );
}

/** Gives a row the header's width, or refuses one that a stray or missing delimiter may have shifted. */
function fitter(
  grid: Grid,
  header: readonly string[],
  needed: number,
  options: GridOptions,
): (row: GridRow) => GridRow {
  const { delimiter, sample } = grid;
  const width = header.length;
  const overflowing = sample.filter((row) => !row.cells.slice(width).every(isBlank));
  // A spreadsheet pads every line to the width of a side note. An unquoted comma makes only its own line longer.
  const paddedTo = sample.every((row) => row.cells.length === grid.header.cells.length) ? grid.header.cells.length : 0;
  const mostlyNamed = overflowing.length <= Math.max(1, sample.length / 2);
  let toldOfShortRow = false;
  let wholeRows = 0;

  return (row) => {
    const { line, cells } = row;
    if (cells.length >= width) wholeRows++;
    if (cells.length === width) return row;
    const miscount = (): string =>
      `Line ${line}: ${excerpt(cells.join(delimiter), options)} has ${cells.length} ${cells.length === 1 ? 'cell' : 'cells'}, and the header on line ${grid.header.line} has ${width}`;
    const beside = filledCells({ line, cells: cells.slice(width) });
    if (beside.length > 0) {
      if (delimiter && cells.length !== paddedTo) {
        throw new TableError(`${miscount()}. Put quotes around a value that holds ${quote(delimiter)}`);
      }
      const label = `Line ${line}: ${excerpt(beside.join(' '), options)}`;
      if ((!mostlyNamed || beside.every(isNumber)) && options.noteRow !== 'skip') {
        const skip = { value: 'skip', meaning: 'to leave it out as a side note' };
        throw new TableError(`${label} is in a column with no name. Name the column`, choose('noteRow', [skip]));
      }
      options.onSkip?.(`${label} is left out: it stands beside the table`);
    } else if (delimiter && cells.length < width) {
      if (cells.length === 1 && (needed > 1 || /[,;|\t]\S/.test(cells.join()))) throw new TableError(miscount());
      if (row.unterminated && !toldOfShortRow && wholeRows >= WHOLE_ROWS) {
        throw new TableError(`${miscount()}, so the file seems cut short. If it is whole, end it with a line break`);
      }
      if (!toldOfShortRow) options.onRemark?.(`${miscount()}. Cells that a line lacks at its end are read as empty`);
      toldOfShortRow = true;
    }
    return { ...row, cells: header.map((_, at) => cells[at] ?? '') };
  };
}
