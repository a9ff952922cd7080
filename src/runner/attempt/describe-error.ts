import { inspect, types } from 'node:util';
import { clip } from '../../model/json.js';
import type { RunError } from '../../model/run.js';
import { type Mask, NO_MASK } from './mask.js';

const MAX_CAUSES = 8;
const RUNNER_URL = new URL('..', import.meta.url).href;
const BUNDLE_URL = /data:text\/javascript;base64,[\w+/=]*/g;

/** Bounded plain data for anything that can be thrown, even a value whose getters throw. */
export function describeError(thrown: unknown, mask: Mask = NO_MASK, outer: readonly unknown[] = []): RunError {
  const tidy = (text: unknown, length: number): string => clip(mask(withoutBundleUrl(String(text))), length);
  try {
    if (!isErrorLike(thrown)) {
      const shown = typeof thrown === 'string' && thrown !== '' ? thrown : show(thrown);
      return { name: 'NonError', message: tidy(shown, 4000) };
    }
    const members: unknown[] = thrown instanceof AggregateError ? thrown.errors : [];
    const cause = thrown.cause ?? members[0];
    const chain = [...outer, thrown];
    const { code, stack } = thrown;
    return {
      name: tidy(nameOf(thrown), 200),
      message: tidy(thrown.message || (members.length > 0 ? `${members.length} errors` : ''), 4000),
      ...(typeof stack === 'string' && { stack: tidy(withoutRunnerFrames(stack), 8000) }),
      ...((typeof code === 'string' || typeof code === 'number') && { code: tidy(code, 200) }),
      ...(cause !== undefined &&
        outer.length < MAX_CAUSES &&
        !chain.includes(cause) && { cause: describeError(cause, mask, chain) }),
    };
  } catch {
    return { name: 'NonError', message: 'The task threw a value that cannot be read' };
  }
}

export function isMarkedFinal(thrown: unknown): boolean {
  try {
    return (thrown as { final?: unknown } | undefined)?.final === true;
  } catch {
    return false;
  }
}

/** Node quotes an importer's URL in some messages, and a bundle's URL is its whole source. */
export function withoutBundleUrl(text: string): string {
  return text.replace(BUNDLE_URL, 'the plugin');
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
