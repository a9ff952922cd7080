import type { ServiceError } from '../../src/model/errors.js';
import { DEFAULT_LIMITS } from '../../src/model/limits.js';
import { readSpec } from '../../src/runner/load/spec.js';
import { InputChecker } from '../../src/schema/input-checker.js';

/** A task's checker as a node has it: made from the spec's JSON alone. */
export async function checkerOf(input: unknown, options: object = {}): Promise<InputChecker> {
  const { inputSchema } = await readSpec({ run() {}, input, ...options }, 'job.ts', 'v');
  return new InputChecker(JSON.parse(JSON.stringify(inputSchema)), DEFAULT_LIMITS);
}

/** The stored input, whole and as it is shown, or the message of the refusal. */
export function admit(checker: InputChecker, given: object): { stored?: object; shown?: object; refusal?: string } {
  try {
    const { input, secretInput } = checker.check(JSON.parse(JSON.stringify(given)));
    return { stored: JSON.parse(secretInput ?? input), shown: JSON.parse(input) };
  } catch (error) {
    if ((error as ServiceError).reason !== 'INVALID_INPUT') throw error;
    return { refusal: (error as Error).message };
  }
}
