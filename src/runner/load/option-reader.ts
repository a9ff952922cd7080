import { inspect } from 'node:util';
import { type Duration, parseDuration } from '../../model/duration.js';
import { nearNames } from '../../model/near-names.js';

/** A mistake in how a task is defined. Its message says all that its author needs. */
export class DefinitionError extends Error {
  override name = 'DefinitionError';
}

export function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

export function didYouMean(name: string, candidates: Iterable<string>): string {
  const [near] = nearNames(name, candidates);
  return near ? ` (did you mean ${near}?)` : '';
}

/** Reads an object of options, each of which may be absent. It refuses unknown names and wrong values. */
export class OptionReader<Name extends string> {
  constructor(
    private readonly options: Record<string, unknown>,
    names: readonly Name[],
    private readonly prefix = '',
  ) {
    const unknown = Object.keys(options).find((key) => !names.includes(key as Name));
    if (unknown === undefined) return;
    const hint = didYouMean(unknown, names) || `: the options are ${names.join(', ')}`;
    throw new DefinitionError(`${prefix}${unknown} is not a known option${hint}`);
  }

  raw(name: Name): unknown {
    return this.options[name];
  }

  text(name: Name): string | undefined {
    return this.read<string>(name, 'text', (value) => typeof value === 'string')?.toWellFormed();
  }

  texts(name: Name): string[] | undefined {
    const fits = (value: unknown): boolean => Array.isArray(value) && value.every((item) => typeof item === 'string');
    return this.read(name, 'a list of texts', fits);
  }

  flag(name: Name): boolean {
    return this.read<boolean>(name, 'true or false', (value) => typeof value === 'boolean') ?? false;
  }

  count(name: Name, least: number): number | undefined {
    const fits = (value: unknown): boolean =>
      Number.isInteger(value) && (value as number) >= least && (value as number) < 2 ** 31;
    return this.read(name, `a whole number from ${least} to ${2 ** 31 - 1}`, fits);
  }

  choice<Choice extends string>(name: Name, choices: readonly Choice[]): Choice | undefined {
    const expected = choices.map((choice) => `'${choice}'`).join(' or ');
    return this.read(name, expected, (value) => choices.includes(value as Choice));
  }

  durationMs(name: Name, least: 0 | 1): number | undefined {
    const expected = `a duration${least > 0 ? ' above zero' : ''}, in milliseconds or as text such as '90s'`;
    const toMs = (value: unknown): number => Math.ceil(parseDuration(value as Duration));
    const value = this.read(name, expected, (given) => {
      try {
        return toMs(given) >= least;
      } catch {
        return false;
      }
    });
    return value === undefined ? undefined : toMs(value);
  }

  group<Inner extends string>(
    name: Name,
    names: readonly Inner[],
    expected = `an object with ${names.join(', ')}`,
  ): OptionReader<Inner> | undefined {
    const options = this.read<Record<string, unknown>>(name, expected, isRecord);
    return options && new OptionReader(options, names, `${this.prefix}${name}.`);
  }

  missing(name: Name): never {
    throw new DefinitionError(`${this.prefix}${name} is required`);
  }

  private read<Value>(name: Name, expected: string, fits: (value: unknown) => boolean): Value | undefined {
    const value = this.options[name];
    if (value === undefined || fits(value)) return value as Value | undefined;
    const shown = inspect(value, { depth: 0, maxStringLength: 100, breakLength: Infinity });
    throw new DefinitionError(`${this.prefix}${name} must be ${expected}, not ${shown}`);
  }
}

/** What a message calls one of a task's schedules. */
export function scheduleLabel(index: number, count: number): string {
  return count === 1 ? 'schedule' : `schedule[${index}]`;
}
