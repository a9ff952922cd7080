import type { Json, JsonObject } from '../../model/json.js';
import { nearNames } from '../../model/near-names.js';
import { quote } from '../../table/error.js';
import { matchName } from '../../table/names.js';
import { openTable, type Row, type Table, type TableOptions } from '../../table/table.js';
import { UsageError } from '../exit.js';
import { type Field, fromText, type InputFields, type Shape } from '../input/fields.js';
import { note, printable } from '../terminal.js';
import type { InputRow } from './rows.js';

export interface TableFlags extends Omit<TableOptions, 'columns' | 'onSkip'> {
  ignoreUnknownColumns?: boolean;
}

interface Column {
  readonly at: number;
  readonly name: string;
  readonly shape: Shape;
  /** What an empty cell means. Otherwise the field is left out, and takes its default. */
  readonly whenEmpty?: Json;
}

/** The rows of a CSV or similar file, with each cell typed by its field's schema. */
export async function* tableRows(path: string, schema: InputFields, flags: TableFlags): AsyncGenerator<InputRow> {
  const onSkip = (message: string): void => note(printable(message));
  const table = await openTable(path, { ...flags, columns: schema.fields.map(({ name }) => name), onSkip });
  const columns = mapColumns(table, schema, flags);
  for await (const row of table) yield { line: row.line, read: () => toInput(table, columns, row) };
}

function mapColumns(table: Table, { fields, others }: InputFields, flags: TableFlags): Column[] {
  const names = fields.map(({ name }) => name);
  const problem = (text: string): UsageError => new UsageError(`Line ${table.headerLine}: ${text}`);
  const columns: Column[] = [];
  for (const [at, title] of table.header.entries()) {
    const [field, rival] = matchName(title, names).flatMap((index) => fields[index] ?? []);
    const label = title === '' ? `column ${at + 1}, which has no name,` : `column ${quote(title)}`;
    if (field && rival) throw problem(`${label} could be the field ${field.name} or ${rival.name}`);
    const name = field?.name ?? title;
    if (columns.some((column) => column.name === name)) throw problem(`two columns are named ${quote(name)}`);
    if (field) columns.push({ at, name, shape: field, whenEmpty: emptyValue(field) });
    else if (flags.ignoreUnknownColumns) note(printable(`Line ${table.headerLine}: ${label} is left out`));
    else if (others && title !== '') columns.push({ at, name, shape: others });
    else {
      const [near] = nearNames(title, names);
      const hint = near && title ? `did you mean ${near}?` : `its fields are ${names.join(', ') || 'none'}`;
      throw problem(`${label} is not a field of the task (${hint}). Rename it, or pass --ignore-unknown-columns`);
    }
  }
  // A secret may have a default that the schema does not show.
  const needed = fields.filter(({ required, schema, secret }) => required && !('default' in schema) && !secret);
  const missing = needed.find(({ name }) => !columns.some((column) => column.name === name));
  if (missing) throw problem(`no column is named ${quote(missing.name)}, which the task requires`);
  // Every row would otherwise be the same empty input.
  if (columns.length === 0) throw problem('no column is a field of the task');
  return columns;
}

function emptyValue({ required, types, schema }: Field): Json | undefined {
  return required && schema.default === undefined && types.has('null') ? null : undefined;
}

function toInput(table: Table, columns: readonly Column[], row: Row): JsonObject {
  const entries = columns.flatMap(({ at, name, shape, whenEmpty }): [string, Json][] => {
    const text = row.cells[at] ?? '';
    if (text.trim() === '') return whenEmpty === undefined ? [] : [[name, whenEmpty]];
    const label = `Line ${row.line}: ${shape.secret ? 'the secret' : quote(text)} in column ${quote(name)}`;
    const number = (): number | undefined => {
      try {
        return table.number(row, at);
      } catch (error) {
        // The table's own error quotes cells.
        throw shape.secret
          ? new UsageError(`${label} is not plainly a number; --decimal names the decimal mark`)
          : error;
      }
    };
    return [[name, fromText(shape, text, label, number)]];
  });
  return Object.fromEntries(entries);
}
