import { messageOf } from '../../model/errors.js';
import type { JsonObject } from '../../model/json.js';
import { countLineBreaks } from '../../table/text.js';
import { UsageError } from '../exit.js';
import { isObject } from './fields.js';

/** Parses one input, which begins on `firstLine` of its file. The error names the line at fault. */
export function parseInput(text: string, firstLine = 1): JsonObject {
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch (error) {
    const position = Number(/at position (\d+)/.exec(messageOf(error))?.[1] ?? 0);
    const problem = messageOf(error).replace(/( in JSON)? at position .*| is not valid JSON$/, '');
    throw new UsageError(`Line ${firstLine + countLineBreaks(text.slice(0, position))}: not valid JSON: ${problem}`);
  }
  if (!isObject(value)) throw new UsageError(`Line ${firstLine}: an input must be a JSON object`);
  return value;
}
