import type { JsonObject } from '../../model/json.js';
import { streamText } from '../../table/text.js';
import { inputFields } from '../input/fields.js';
import { parseInput } from '../input/json.js';
import { rereadable } from '../input/source.js';
import { jsonArrayItems, jsonLines } from './json-rows.js';
import { type TableFlags, tableRows } from './table-rows.js';

export interface InputRow {
  readonly line: number;
  /** Throws, naming the line, if this row is bad. Later rows can still be read. */
  read(): JsonObject;
}

/** The inputs in a CSV file, JSON Lines or a JSON array. Unless the name says CSV, the first character tells which. */
export async function* inputRows(file: string, schema: JsonObject, flags: TableFlags): AsyncGenerator<InputRow> {
  const path = await rereadable(file);
  const text = (): AsyncIterable<string> => streamText(path, { encoding: flags.encoding });
  const first = /\.(csv|tsv)$/i.test(file) ? undefined : await firstCharacter(text());
  if (first === '[' || first === '{' || /\.(json|jsonl|ndjson)$/i.test(file)) {
    for await (const row of (first === '[' ? jsonArrayItems : jsonLines)(text())) {
      yield { line: row.line, read: () => parseInput(row.text, row.line) };
    }
  } else {
    yield* tableRows(path, inputFields(schema), flags);
  }
}

async function firstCharacter(pieces: AsyncIterable<string>): Promise<string | undefined> {
  for await (const piece of pieces) {
    const [first] = piece.trimStart();
    if (first) return first;
  }
  return undefined;
}
