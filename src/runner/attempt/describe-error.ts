import { inspect, types } from 'node:util';
import { clip } from '../../model/json.js';
import type { RunError } from '../../model/run.js';
import type { Outcome } from '../contract.js';
import { errorFields } from './error-fields.js';
import { type Mask, NO_MASK } from './mask.js';

const MAX_CAUSES = 8;
const MAX_MEMBERS = 10;
/** The errors that one description may hold in all, causes and members together. */
const MAX_ERRORS = 20;
const RUNNER_URL = new URL('..', import.meta.url).href;

/** Bounded plain data for anything that can be thrown, even a value whose getters throw. */
export function describeError(thrown: unknown, mask: Mask = NO_MASK): RunError {
  const tidy = (text: unknown, length: number): string => clip(mask(String(text)), length);
  let room = MAX_ERRORS;

  const describe = (value: unknown, outer: readonly unknown[], detailLength: number): RunError => {
    room--;
    try {
      const fields = errorFields(value, mask, detailLength);
      if (!isErrorLike(value)) {
        const shown = typeof value === 'string' && value !== '' ? value : show(value);
        return { name: 'NonError', message: tidy(shown, 4000), ...(fields && { fields }) };
      }
      const chain = [...outer, value];
      const fits = (inner: unknown): boolean => room > 0 && outer.length < MAX_CAUSES && !chain.includes(inner);
      const members = membersOf(value);
      const { code, stack, cause = members[0] } = value;
      return {
        name: tidy(nameOf(value), 200),
        message: tidy(value.message || (members.length > 0 ? `${members.length} errors` : ''), 4000),
        ...(typeof stack === 'string' && { stack: tidy(withoutRunnerFrames(stack), detailLength) }),
        ...((typeof code === 'string' || typeof code === 'number') && { code: tidy(code, 200) }),
        ...(fields && { fields }),
        ...(cause !== undefined && fits(cause) && { cause: describe(cause, chain, detailLength) }),
        ...(members.length > 0 && {
          errors: members.slice(0, MAX_MEMBERS).flatMap((each) => (fits(each) ? [describe(each, chain, 2000)] : [])),
        }),
      };
    } catch {
      return { name: 'NonError', message: 'The task threw a value that cannot be read' };
    }
  };
  return describe(thrown, [], 8000);
}

function membersOf(error: Error): readonly unknown[] {
  return error instanceof AggregateError && Array.isArray(error.errors) ? error.errors : [];
}

/** The outcome of an attempt whose code threw this. */
export function failureOf(thrown: unknown, mask?: Mask): Outcome {
  return { kind: 'failed', error: describeError(thrown, mask), final: isMarkedFinal(thrown) };
}

function isMarkedFinal(thrown: unknown): boolean {
  try {
    return (thrown as { final?: unknown } | undefined)?.final === true;
  } catch {
    return false;
  }
}

/** Whole strings, since a secret that is cut short could not be masked. */
function show(value: unknown): string {
  return inspect(value, { breakLength: Infinity, maxStringLength: null });
}

function isErrorLike(value: unknown): value is Error & { code?: unknown } {
  return value instanceof Error || types.isNativeError(value);
}

/** A subclass that sets no name of its own is still worth telling from Error. */
function nameOf(error: Error): string {
  return (error.name === 'Error' && error.constructor?.name) || error.name || 'Error';
}

function withoutRunnerFrames(stack: string): string {
  const isOurs = (line: string): boolean =>
    /^\s+at /.test(line) && (line.includes(RUNNER_URL) || /node:(async_hooks|internal\/)/.test(line));
  return stack
    .split('\n')
    .filter((line) => !isOurs(line))
    .join('\n');
}
