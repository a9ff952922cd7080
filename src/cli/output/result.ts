import { isObject, type Json } from '../../model/json.js';
import { isTerminal, jsonText, note, print, printable, printableLines } from '../terminal.js';
import type { OutputFile } from './output-file.js';
import { formatOfName, recordEncoder } from './record-file.js';

/** With `raw`, text goes without JSON's quotes and escapes. Only a terminal is spared its control characters. */
export async function printResult(result: Json, raw: boolean | undefined): Promise<void> {
  if (!raw || typeof result !== 'string') return print(jsonText(result, 2));
  return print((isTerminal(process.stdout) ? printableLines(result) : result).replace(/\n$/, ''));
}

/** Saves a result in the format that the file's name says. Text is taken to be in that format already. */
export async function saveResult(
  result: Json,
  file: OutputFile,
  path: string,
  raw: boolean | undefined,
): Promise<void> {
  const format = formatOfName(path);
  if (typeof result === 'string' && format !== 'xlsx' && (raw || format !== 'json')) file.write(result);
  else if (format === undefined || format === 'json') file.write(`${jsonText(result, 2)}\n`);
  else {
    const items = Array.isArray(result) ? result : [result];
    const records = items.map((item) => (isObject(item) ? item : { result: item }));
    const columns = [...new Set(records.flatMap(Object.keys))];
    const encoder = await recordEncoder(format, { columns }, (piece) => file.write(piece), true);
    file.write('');
    for (const record of records) encoder.add(record);
    encoder.end();
  }
  note(`Wrote the result to ${printable(path)}`);
}
