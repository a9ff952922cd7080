import type { Json } from '../../model/json.js';
import { quote, TableError } from '../error.js';
import type { Shape } from './fields.js';

/** What spreadsheets, databases and people write, in the languages that Excel translates TRUE and FALSE into. */
const TRUE =
  /^(true|t|yes|y|1|on|wahr|ja|vrai|oui|verdadero|s[ií]|vero|verdadeiro|sim|waar|sant|sand|tosi|prawda|tak|pravda|igaz|doğru|истина|да)$/;
const FALSE =
  /^(false|f|no|n|0|off|falsch|nein|faux|non|falso|não|onwaar|nee|falskt?|usann|epätosi|fałsz|nie|nepravda|hamis|yanlış|ложь|нет)$/;

const EXPECTED: Readonly<Record<string, string>> = {
  number: 'a number such as 1234.5',
  boolean: 'true or false',
  array: 'a JSON array such as ["a","b"]',
  object: 'a JSON object such as {"a":1}',
};

/**
 * Reads text as the value that a shape asks for. Where text is allowed it stays text, so `007` is never 7.
 * @param label Names the value and its place, for an error.
 * @param number Reads a number in the way of the text's source, or throws.
 */
export function fromText(shape: Shape, text: string, label: () => string, number: () => number | undefined): Json {
  const { types, choices } = shape;
  const word = text.trim();
  const choice = choices.find((value) => value === text) ?? choices.find((value) => String(value) === word);
  if (choice !== undefined) return choice;
  if (types.has('string') || types.size + choices.length === 0) return text;
  const lower = word.toLowerCase();
  const [alike, rival] = choices.filter((value) => String(value).toLowerCase() === lower);
  if (alike !== undefined && rival === undefined) return alike;
  if (types.has('null') && lower === 'null') return null;
  const isTruth = TRUE.test(lower) || FALSE.test(lower);
  if (types.has('boolean') && isTruth && !(types.has('number') && /\d/.test(word))) return TRUE.test(lower);
  if ((types.has('array') && word.startsWith('[')) || (types.has('object') && word.startsWith('{'))) {
    try {
      return JSON.parse(word) as Json;
    } catch {
      throw new TableError(
        `${label()} is not valid JSON. Write ${EXPECTED[word.startsWith('[') ? 'array' : 'object']}`,
      );
    }
  }
  const value = types.has('number') ? number() : undefined;
  if (value !== undefined) return value;
  const listed = choices
    .slice(0, 20)
    .map((fixed) => (typeof fixed === 'string' ? quote(fixed) : JSON.stringify(fixed)));
  const kinds = [...types].map((type) =>
    type === 'number' && shape.whole ? 'a number such as 12' : (EXPECTED[type] ?? type),
  );
  throw new TableError(`${label()} must be ${[...kinds, ...listed].join(', or ')}`);
}
