import { isObject, type Json, type JsonObject } from '../../model/json.js';
import { MASK } from '../../model/secrets.js';
import { excerpt, quote, skipOrKeep, TableError } from '../error.js';
import type { GridTable } from '../table.js';
import type { InputFields } from './fields.js';
import type { InputContext, InputRow } from './input-rows.js';
import { parseInput } from './json.js';

const COLUMNS = ['index', 'state', 'runId', 'input'];
const STATES = /^(succeeded|failed|timed_out|cancelled|interrupted)$/;

/** A task that takes such fields may be meant to work on results. */
function takesResults({ fields }: InputFields): boolean {
  return fields.some(({ name }) => name === 'input' || name === 'runId');
}

export function isResultTable({ header }: GridTable, input: InputFields): boolean {
  return COLUMNS.every((name) => header.includes(name)) && !takesResults(input);
}

export function isResultRecord(record: JsonObject, input: InputFields): boolean {
  const { index, state, runId, error } = record;
  if (typeof index !== 'number' || typeof state !== 'string' || !STATES.test(state)) return false;
  // An item that never ran has no run, and one that was never sent has no input.
  const ran = runId !== undefined && isObject(record.input);
  return (ran || (state === 'cancelled' && (error !== undefined || isObject(record.input)))) && !takesResults(input);
}

/** The input that gave a result, to run again. */
export function earlierInput(
  line: number,
  state: Json | undefined,
  input: Json | undefined,
  context: InputContext,
): JsonObject | undefined {
  context.remark('The file holds a batch\'s results, so each row\'s input is taken from its "input"', 'results');
  if (state === 'succeeded' && context.succeededRows !== 'keep') {
    if (!context.succeededRows) {
      throw new TableError(
        `Line ${line} is the result of a row that has succeeded already`,
        skipOrKeep('succeededRows'),
      );
    }
    context.remark(`Line ${line} is left out, as is every row that has succeeded`, 'succeeded');
    return undefined;
  }
  if (state === 'interrupted' && !context.includeInterrupted) {
    context.remark(
      `Line ${line} is left out, as is every row that was interrupted, since its work may be done. taskwarden batch --include-interrupted takes them`,
      'interrupted',
    );
    return undefined;
  }
  if (!isObject(input))
    throw new TableError(`Line ${line} has no input, as the row was never sent. Take it from the first file`);
  if (JSON.stringify(input).includes(`"${MASK}"`)) {
    throw new TableError(`Line ${line}: the input's secret is masked as ${MASK}. Retry the batch, which has it stored`);
  }
  return input;
}

export async function* earlierInputs(
  table: GridTable,
  fields: InputFields,
  context: InputContext,
): AsyncGenerator<InputRow> {
  const [state, json] = [table.column('state'), table.column('input')];
  for await (const { line, cells } of table.rows([])) {
    const read = (): JsonObject | undefined => {
      const input = earlierInput(line, cells[state], cells[json] ? parseInput(cells[json], line) : undefined, context);
      const edited =
        input &&
        table.header.findIndex(
          (title, at) => title.startsWith('input.') && differs(cells[at] ?? '', input[title.slice(6)]),
        );
      if (edited === undefined || edited < 0) return input;
      const column = quote(table.header[edited] ?? '');
      throw new TableError(
        `Line ${line}: ${excerpt(cells[edited] ?? '', fields)} in column ${column} differs from column "input", which is what runs. Change that too, or delete ${column}`,
      );
    };
    yield { line, read };
  }
}

/** Whether someone has edited a field's own column. Quotes, escapes and case are how the cell was made safe or saved. */
function differs(cell: string, value: Json | undefined): boolean {
  const bare = (text: string): string => text.replace(/\\u[\da-f]{4}|[';\p{C}\s]/gu, '').toLowerCase();
  if (typeof value === 'number') return Number(cell.replace(',', '.')) !== value;
  return bare(cell) !== bare(typeof value === 'string' ? value : (JSON.stringify(value) ?? ''));
}
