import { messageOf } from '../../model/errors.js';
import { isObject, type Json, type JsonObject } from '../../model/json.js';
import { countLineBreaks } from '../decode.js';
import { TableError } from '../error.js';

/** The characters before the fault in an excerpt that V8 has cut at its front. */
const EXCERPT_LEAD = 10;

/** The usual slips, by the text at the fault. */
const CAUSES: readonly [RegExp, string][] = [
  [/^\/[/*]/, 'JSON has no comments'],
  [/^`/, 'remove the code fence'],
  [/^['“”‘’]/, 'JSON takes only straight double quotes'],
];

/** Parses one input, which begins on `firstLine` of its file. */
export function parseInput(text: string, firstLine = 1): JsonObject {
  const value = parseJson(text, firstLine);
  if (!isObject(value)) throw new TableError(`Line ${firstLine}: an input must be a JSON object, such as {"id": 7}`);
  return value;
}

/** The error names the line at fault. */
export function parseJson(text: string, firstLine = 1): Json {
  try {
    return JSON.parse(text) as Json;
  } catch (error) {
    const { problem, position } = locate(messageOf(error), text);
    const line = firstLine + countLineBreaks(text.slice(0, position));
    const cause = CAUSES.find(([pattern]) => pattern.test(text.slice(position)))?.[1];
    throw new TableError(`Line ${line}: not valid JSON: ${problem}${cause ? ` (${cause})` : ''}`);
  }
}

/** V8 gives either a position, or an excerpt around it. The excerpt is not shown, since it may hold a secret. */
function locate(message: string, text: string): { problem: string; position: number } {
  const [, problem, token = '', cut, excerpt = ''] = /^(Unexpected token '(.)'), (\.{3})?"(.*)"/s.exec(message) ?? [];
  if (problem) return { problem, position: text.indexOf(excerpt) + (cut ? EXCERPT_LEAD : excerpt.indexOf(token)) };
  const position = Number(/at position (\d+)/.exec(message)?.[1] ?? 0);
  return { problem: message.replace(/( in JSON)? at position .*/, ''), position };
}
