import { nearNames } from '../../model/near-names.js';
import { excerpt, quote, TableError } from '../error.js';
import { isBlank } from '../grid.js';
import { matchName } from '../names.js';
import type { GridTable } from '../table.js';
import type { Field, InputFields } from './fields.js';
import type { InputContext } from './input-rows.js';

export interface Column {
  readonly at: number;
  readonly field: Field;
}

/** What pandas calls an unnamed index column once it has read it back. */
const UNNAMED = /^(Unnamed: 0)?$/;

/** Those without which no row is good. A secret may have a default that the schema does not show. */
export function neededFields({ fields }: InputFields): string[] {
  return fields
    .filter(({ required, schema, secret }) => required && !('default' in schema) && !secret)
    .map(({ name }) => name);
}

/** Gives each column that is read its field. Throws if one has none, or if a field that is needed has no column. */
export function mapColumns(table: GridTable, input: InputFields, context: InputContext): Column[] {
  const { fields, undeclared } = input;
  const names = fields.map(({ name }) => name);
  const where = `Line ${table.headerLine}`;
  const problem = (text: string): TableError => new TableError(`${where}: ${text}`);
  const columns: Column[] = [];
  // A header that names no field may be a row of data.
  const mayShowSecret = input.hasSecrets && table.header.every((title) => matchName(title, names).length === 0);
  for (const [at, title] of table.header.entries()) {
    const [field, rival] = matchName(title, names).flatMap((index) => fields[index] ?? []);
    const shown = mayShowSecret ? `column ${at + 1}` : `column ${quote(title)}`;
    const label = title === '' ? `column ${at + 1}, which has no name,` : shown;
    if (field && rival) throw problem(`${label} could be the field ${field.name} or ${rival.name}`);
    const name = field?.name ?? title;
    if (columns.some((column) => column.field.name === name))
      throw problem(`two columns are named ${excerpt(name, { hasSecrets: mayShowSecret })}`);
    if (field) columns.push({ at, field });
    else if (context.ignoreUnknownColumns) context.remark(`${where}: ${label} is left out`);
    else if (title === '' && table.grid.sample.every((row) => isBlank(row.cells[at] ?? ''))) continue;
    else if (UNNAMED.test(title) && isIndex(table, at))
      context.remark(`${where}: ${label} is left out: it numbers the rows`);
    else if (undeclared && title !== '') columns.push({ at, field: undeclared(name) });
    else {
      const [near] = nearNames(title, names);
      const hint = near ? `did you mean ${near}?` : `its fields are ${names.join(', ') || 'none'}`;
      const fault = title === '' ? 'holds values. Name it' : `is not a field of the task (${hint}). Rename it`;
      throw new TableError(`${where}: ${label} ${fault}`, {
        option: 'ignoreUnknownColumns',
        value: 'true to leave out such columns',
        choices: [{ value: true, meaning: 'to leave out such columns' }],
      });
    }
  }
  const missing = neededFields(input).find((name) => !columns.some(({ field }) => field.name === name));
  if (missing) throw problem(`no column is named ${quote(missing)}, which the task requires`);
  // Every row would otherwise be the same empty input.
  if (columns.length === 0) throw problem('no column is a field of the task');
  return columns;
}

/** A data frame's index keeps its numbers when rows are filtered or sorted, so they need not count up. */
function isIndex({ grid, header }: GridTable, at: number): boolean {
  const values = grid.sample.map((row) => row.cells[at] ?? '');
  const leads = header.slice(0, at).every((title) => UNNAMED.test(title));
  return leads && values.every((value) => /^(0|[1-9]\d{0,8})?$/.test(value));
}
