import { isObject, type JsonObject } from '../../model/json.js';
import { LINE_BREAK } from '../decode.js';
import { quote, TableError } from '../error.js';
import { type Cell, HEAD_CHARACTERS, SAMPLED_ROWS } from '../grid.js';
import { dateReader } from './date-field.js';
import { earlierInput, isResultRecord } from './earlier-results.js';
import type { InputFields } from './fields.js';
import type { InputContext, InputRow } from './input-rows.js';
import { parseInput } from './json.js';
import { type JsonRow, jsonArrayItems, jsonLines, jsonSequence } from './json-rows.js';

/**
 * The inputs in a JSON array, in JSON Lines, or in objects that follow one another. JSON has no type for
 * dates, so those are read as in a table. All other values stay as they are.
 * @param start The beginning of the text, from its first character that is not a space.
 */
export async function* jsonInputs(
  text: AsyncIterable<string>,
  start: string,
  input: InputFields,
  context: InputContext,
): AsyncGenerator<InputRow> {
  const rows = splitterFor(start)(text);
  try {
    const head = await headOf(rows);
    const [only, second] = head;
    if (only && !second && !start.startsWith('[')) refuseWrappedList(only, input);
    const dates = input.fields.flatMap((field) => {
      const read = field.secret ? undefined : dateReader(field, () => textsOf(head, field.name), context);
      return read ? [{ name: field.name, read }] : [];
    });
    const toRow = ({ line, text }: JsonRow): InputRow => ({
      line,
      read() {
        const record = parseInput(text, line);
        const given = isResultRecord(record, input) ? earlierInput(line, record.state, record.input, context) : record;
        if (!given) return undefined;
        for (const { name, read } of dates) {
          const value = given[name];
          if (typeof value === 'string' && /\d/.test(value)) given[name] = read({ line, text: value });
        }
        return context.ignoreUnknownColumns ? withoutUnknown(given, line, input, context) : given;
      },
    });
    yield* head.map(toRow);
    for await (const row of rows) yield toRow(row);
  } finally {
    await rows.return(undefined);
  }
}

function splitterFor(start: string): typeof jsonLines {
  if (start.startsWith('[')) return jsonArrayItems;
  // Only a file that is cut by line can go on to report the rows after a broken one.
  const [firstLine = ''] = start.split(LINE_BREAK, 1);
  const isOneToALine = parsed(firstLine) !== undefined || /^(?!.*\}\s*\{).*\},?\s*$/.test(firstLine);
  return start.startsWith('{') && !isOneToALine ? jsonSequence : jsonLines;
}

/** The first rows, and at least two if there are. They show the order of dates, and whether the file is one object. */
async function headOf(rows: AsyncIterator<JsonRow>): Promise<JsonRow[]> {
  const head: JsonRow[] = [];
  let characters = 0;
  while (head.length < 2 || (head.length < SAMPLED_ROWS && characters < HEAD_CHARACTERS)) {
    const { done, value } = await rows.next();
    if (done) break;
    head.push(value);
    characters += value.text.length;
  }
  return head;
}

function textsOf(rows: readonly JsonRow[], key: string): Cell[] {
  return rows.flatMap(({ line, text }) => {
    const record = parsed(text);
    const value = isObject(record) ? record[key] : undefined;
    return typeof value === 'string' ? [{ line, text: value }] : [];
  });
}

function withoutUnknown(given: JsonObject, line: number, { fields }: InputFields, context: InputContext): JsonObject {
  const entries = Object.entries(given).filter(([key]) => {
    const known = fields.some(({ name }) => name === key);
    if (!known) context.remark(`Line ${line}: the key ${quote(key)} is left out, here and below`, `key ${key}`);
    return known;
  });
  if (entries.length === 0 && Object.keys(given).length > 0)
    throw new TableError(`Line ${line}: no key is a field of the task`);
  return Object.fromEntries(entries);
}

function refuseWrappedList({ line, text }: JsonRow, { fields }: InputFields): void {
  const whole = parsed(text);
  const [key, list] =
    Object.entries(isObject(whole) ? whole : {}).find(
      ([name, value]) => Array.isArray(value) && isObject(value[0]) && !fields.some((field) => field.name === name),
    ) ?? [];
  if (key === undefined || !Array.isArray(list)) return;
  const path = /^[a-z_]\w*$/i.test(key) ? `.${key}` : '.KEY';
  throw new TableError(
    `Line ${line}: the file is one object, with a list of ${list.length} under ${quote(key)}. To run each of them, give only the list, as jq '${path}' FILE prints it. To run the object as one input, put [ and ] around it`,
  );
}

function parsed(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}
