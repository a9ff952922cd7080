import type { Json } from '../../model/json.js';
import { excerpt, quote, TableError } from '../error.js';
import { type Cell, cellAt, cellError, type GridRow, isBlank } from '../grid.js';
import type { GridTable } from '../table.js';
import { type Column, neededFields } from './columns.js';
import { dateReader } from './date-field.js';
import type { Field, InputFields } from './fields.js';
import { fromText } from './from-text.js';
import type { InputContext, InputRow } from './input-rows.js';

const SPREADSHEET_ERROR = /^#(N\/A|REF!|VALUE!|DIV\/0!|NAME\?|NUM!|NULL!|SPILL!|CALC!|NV|WERT!|BEZUG!|#{3,})$/;
/** How a spreadsheet shows a number that is too long for its cell. */
const EXPONENT = /^-?[1-9](?:[.,](\d+))?E\+(\d\d)$/;

/** The rows of a table, with each cell typed by its field's schema. */
export async function* tableInputs(
  table: GridTable,
  columns: readonly Column[],
  input: InputFields,
  context: InputContext,
): AsyncGenerator<InputRow> {
  const readers = columns.map((column) => ({ name: column.field.name, read: cellReader(table, column, context) }));
  const unnamed = table.header.flatMap((title, at) =>
    title === '' && table.grid.sample.every((row) => isBlank(row.cells[at] ?? '')) ? [at] : [],
  );
  for await (const row of table.rows(neededFields(input))) {
    for (const at of unnamed) {
      const text = row.cells[at] ?? '';
      if (!isBlank(text))
        context.remark(`Line ${row.line}: ${excerpt(text, input)} is left out: its column has no name`);
    }
    const entries = (): [string, Json | undefined][] => readers.map(({ name, read }) => [name, read(row)]);
    yield {
      line: row.line,
      read: () => Object.fromEntries(entries().filter((entry): entry is [string, Json] => entry[1] !== undefined)),
    };
  }
}

/** It gives undefined for an empty cell, so that the field is left out and takes its default. */
function cellReader(
  table: GridTable,
  { at, field }: Column,
  context: InputContext,
): (row: GridRow) => Json | undefined {
  const { name, required, types, schema, secret, choices } = field;
  const whenEmpty = required && schema.default === undefined && types.has('null') ? null : undefined;
  const readDate = dateReader(field, () => table.grid.sample.map((row) => cellAt(row, at)), context);
  const read = (row: GridRow): Json | undefined => {
    const cell = cellAt(row, at);
    if (cell.text.trim() === '') return whenEmpty;
    table.checkCalculated(row, at);
    if (choices.includes(cell.text)) return cell.text;
    checkIntact(cell, field);
    if (readDate) return types.has('null') && /^null$/i.test(cell.text) ? null : readDate(cell);
    const label = (): string => `Line ${row.line}: ${quote(cell.text)} in column ${quote(name)}`;
    const value = fromText(field, cell.text, label, () => table.number(row, at));
    if (typeof value !== 'string' || secret || context.exactText) return value;
    if (/\S\u00a0+\S/.test(value)) context.remark(`${label()} holds a no-break space, which is kept`, 'no-break');
    const tidy = value.trim().normalize('NFC');
    if (tidy !== value) {
      const change =
        value.trim() === value ? 'with its accents joined to their letters' : 'without the spaces around it';
      context.remark(`${label()} is read ${change}, as is any text like it`, change);
    }
    return tidy;
  };
  if (!secret) return read;
  return (row) => {
    try {
      return read(row);
    } catch (error) {
      // Errors quote cells, and their choices show what a cell could mean.
      const option = error instanceof TableError ? error.remedy?.option : undefined;
      const problem = `Line ${row.line}: the secret in column ${quote(name)} is not plainly a ${[...types].join(' or ')}`;
      throw new TableError(problem, option && { option, value: 'what the file uses' });
    }
  };
}

/** Refuses what a spreadsheet has put in the place of a value. */
function checkIntact(cell: Cell, { name, types, whole }: Field): void {
  const text = cell.text.trim();
  if (SPREADSHEET_ERROR.test(text))
    throw cellError(cell, name, "is a spreadsheet's error. Put the value there, or empty the cell");
  const [shortened, decimals = '', exponent] = EXPONENT.exec(text) ?? [];
  if (shortened === undefined || Number(exponent) <= decimals.length) return;
  if (whole || (!types.has('number') && (decimals !== '' || Number(exponent) > 10))) {
    const fix = 'Format the column as text, and enter the numbers again in full, like 1234567890123456';
    throw cellError(cell, name, `is an exponent: the spreadsheet has dropped digits. ${fix}`);
  }
}
