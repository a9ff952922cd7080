import { messageOf, ServiceError } from '../../model/errors.js';
import type { JsonObject } from '../../model/json.js';
import type { Limits } from '../../model/limits.js';
import { InputChecker } from '../../schema/input-checker.js';
import { isNode, propertiesOf, requiredOf, SchemaWalker } from '../../schema/walk.js';
import { openDelimited } from '../delimited.js';
import { type Remedy, TableError } from '../error.js';
import type { ByteSource } from '../grid.js';
import { GridTable, isWorkbook, openSheet } from '../table.js';
import { TextFile } from '../text.js';
import { mapColumns } from './columns.js';
import { earlierInputs, isResultTable } from './earlier-results.js';
import { inputFields } from './fields.js';
import type { InputContext, InputOptions, InputRow } from './input-rows.js';
import { jsonInputs } from './json-inputs.js';
import { tableInputs } from './table-inputs.js';

const LISTED = 20;
const PREVIEWED = 3;

export interface ReadRequest {
  readonly bytes: ByteSource;
  /** Its ending tells CSV from JSON. Without one, the first character does. */
  readonly fileName?: string;
  readonly schema: JsonObject;
  readonly limits: Pick<Limits, 'payloadBytes' | 'nesting'>;
  readonly options?: InputOptions;
  /** Takes each good row's input as JSON text, until one is bad. Start nothing unless the reading ends as `ready`. */
  accept(line: number, input: string): Promise<void> | void;
}

/** How a file was read, as plain data. Its lists hold the first few of what the counts count. */
export interface Reading {
  /** Whether the file has rows, and every one of them is good and was accepted. */
  ready: boolean;
  format?: 'csv' | 'xlsx' | 'json';
  encoding?: string;
  delimiter?: string;
  sheet?: string;
  headerLine?: number;
  /** The field of each column that is read. */
  columns: { title: string; field: string }[];
  rows: number;
  /** The first inputs, with their secrets masked. */
  preview: { line: number; input: JsonObject }[];
  remarks: string[];
  remarkCount: number;
  badRows: string[];
  badRowCount: number;
  /** Why reading ended early. With a remedy it is a question: read again with that option set. */
  stopped?: { problem: string; remedy?: Remedy };
}

/** Reads a file into a task's inputs, and checks each as the server will. No fault of the file is thrown. */
export async function readInputs(request: ReadRequest): Promise<Reading> {
  const reading: Reading = {
    ready: false,
    columns: [],
    rows: 0,
    preview: [],
    remarks: [],
    remarkCount: 0,
    badRows: [],
    badRowCount: 0,
  };
  let checker: InputChecker | undefined;
  try {
    for await (const row of rowsOf(request, reading)) {
      let text: string;
      try {
        const input = row.read();
        if (!input) continue;
        // Without the defaults, which are the server's to apply.
        text = JSON.stringify(input);
        checker ??= checkerFor(request, input);
        const masked = checker.check(input).input;
        if (reading.rows++ < PREVIEWED)
          reading.preview.push({ line: row.line, input: JSON.parse(masked) as JsonObject });
      } catch (error) {
        if (error instanceof TableError && error.remedy) throw error;
        const problem = error instanceof ServiceError ? `Line ${row.line}: ${error.message}` : messageOf(error);
        if (++reading.badRowCount <= LISTED) reading.badRows.push(problem);
        continue;
      }
      if (reading.badRowCount === 0) await request.accept(row.line, text);
    }
    if (reading.rows + reading.badRowCount === 0) reading.stopped = { problem: 'The file has no rows' };
  } catch (error) {
    if (!(error instanceof TableError)) throw error;
    reading.stopped = { problem: error.problem, remedy: error.remedy };
  }
  return { ...reading, ready: !reading.stopped && reading.badRowCount === 0 };
}

/** Writes what it learns of the file into `reading`. */
async function* rowsOf(
  { bytes, fileName = '', schema, options }: ReadRequest,
  reading: Reading,
): AsyncGenerator<InputRow> {
  const told = new Set<string>();
  const remark = (message: string, kind?: string): void => {
    if (kind !== undefined && told.has(kind)) return;
    if (kind !== undefined) told.add(kind);
    if (++reading.remarkCount <= LISTED) reading.remarks.push(message);
  };
  const context: InputContext = { ...options, remark };
  const input = inputFields(schema);
  const columns = input.fields.map(({ name }) => name);
  const tableOptions = { ...options, columns, hasSecrets: input.hasSecrets, onSkip: remark, onRemark: remark };
  const text = (await isWorkbook(bytes)) ? undefined : new TextFile(bytes, tableOptions);
  try {
    const start = text && !/\.(csv|tsv)$/i.test(fileName) ? await startOf(text) : '';
    if (text && (/^[[{]/.test(start) || /\.(json|jsonl|ndjson)$/i.test(fileName))) {
      reading.format = 'json';
      yield* jsonInputs(text, start, input, context);
      return;
    }
    const grid = text ? await openDelimited(text, tableOptions) : await openSheet(bytes, tableOptions);
    const table = new GridTable(grid, tableOptions);
    Object.assign(reading, {
      format: grid.format,
      delimiter: grid.delimiter,
      sheet: grid.sheet,
      headerLine: table.headerLine,
    });
    if (isResultTable(table, input)) {
      yield* earlierInputs(table, input, context);
      return;
    }
    const mapped = mapColumns(table, input, context);
    reading.columns = mapped.map(({ at, field }) => ({ title: table.header[at] ?? '', field: field.name }));
    yield* tableInputs(table, mapped, input, context);
  } finally {
    reading.encoding = text?.encoding;
  }
}

/** At least the first line of a text that is not blank. */
async function startOf(text: AsyncIterable<string>): Promise<string> {
  let start = '';
  for await (const piece of text) {
    start = (start + piece).trimStart();
    if (start.length > 2 ** 20 || /[\r\n]/.test(start)) break;
  }
  return start;
}

/**
 * A required secret may have a default that the published schema hides. If the first row counts on one, the question is
 * left to the server, which answers it on that row before anything runs.
 */
function checkerFor({ schema, limits }: ReadRequest, firstRow: JsonObject): InputChecker {
  const strict = new InputChecker(schema, limits);
  try {
    strict.check(firstRow);
    return strict;
  } catch {
    const relaxed = structuredClone(schema);
    const walker = new SchemaWalker(relaxed);
    const isSecret = (field: unknown): boolean => isNode(field) && walker.holdsSecret(field);
    for (const node of walker.all()) {
      if (node.required) node.required = requiredOf(node).filter((name) => !isSecret(propertiesOf(node)[name]));
    }
    return new InputChecker(relaxed, limits);
  }
}
