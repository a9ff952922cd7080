import fc from 'fast-check';
import { expect, test } from 'vitest';
import { EXACT, objectCases, WITH_CODE } from './generated-schemas.js';
import { admit, checkerOf } from './load.js';

const seed = Number(process.env.SEED ?? 1);
const schemaCount = Number(process.env.SCHEMAS ?? 60);
const asJson = (value: unknown) => value && JSON.parse(JSON.stringify(value));

/** Gives each of many inputs, of each of many schemas, to admission and to zod. */
async function* trials(cases: ReturnType<typeof objectCases>) {
  const counts = { accepted: 0, refused: 0 };
  for (const { schema, values, code } of fc.sample(cases, { seed, numRuns: schemaCount })) {
    const checker = await checkerOf(schema);
    const parse = (value: unknown) => asJson(schema.safeParse(value).data);
    for (const given of fc.sample(values, { seed, numRuns: 20 }) as object[]) {
      const parsed = parse(given);
      counts[parsed ? 'accepted' : 'refused']++;
      yield { ...admit(checker, given), checker, given, parse, parsed, about: `${JSON.stringify(given)} for ${code}` };
    }
  }
  expect(Math.min(counts.accepted, counts.refused)).toBeGreaterThan(schemaCount * 3);
}

function dropsFields(given: unknown, parsed: unknown): boolean {
  if (typeof given !== 'object' || typeof parsed !== 'object' || !given || !parsed) return false;
  return Object.entries(given).some(([key, value]) => !(key in parsed) || dropsFields(value, parsed[key]));
}

test('admission accepts what zod accepts, refuses the rest, and stores what zod would give', async () => {
  for await (const { stored, parsed, about } of trials(objectCases(EXACT, false)))
    expect(stored, about).toEqual(parsed);
});

test('with refinements, transforms and overlapping unions, the run gets what zod makes of the original input', async () => {
  const cases = objectCases([...EXACT, ...WITH_CODE, ...WITH_CODE], true);
  for await (const { checker, given, stored, refusal, parse, parsed, about } of trials(cases)) {
    // Zod drops the fields of a union's other branches, where admission refuses to lose them.
    if (refusal && about.includes('z.union') && dropsFields(given, parsed)) continue;
    expect(stored && parse(stored), `${about} ${refusal ?? ''}`).toEqual(parsed);
    // A retry sends the stored input through admission again.
    if (stored) expect(admit(checker, stored).stored, about).toEqual(stored);
  }
});
