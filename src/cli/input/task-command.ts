import { Command, type Option, type ParseOptionsResult } from 'commander';
import type { InputFields } from '../../table/inputs/fields.js';
import { matchName } from '../../table/names.js';
import { UsageError } from '../exit.js';

/**
 * The options that win over a task's field of the same name. The list is closed: scripts rely on `--output x` setting a
 * task's `output` field, so every other option, present or future, gives way to a field that the task declares.
 */
export const RESERVED_FLAGS: ReadonlySet<string> = new Set(
  [
    'input encoding help detach quiet reason timeout priority request-id json',
    'server token-file tls tls-ca tls-client-cert tls-client-key',
  ].flatMap((names) => names.split(' ').map((name) => `--${name}`)),
);

/** Reaches an option whose name a task has taken for a field. */
export const OPTION_PREFIX = '--option.';

/** A command whose arguments are parsed twice: the reserved options first, and the others once the task is known. */
export class TaskCommand extends Command {
  override parseOptions(args: string[]): ParseOptionsResult {
    // Commander has no public way to leave an option out of a parse.
    const options = this.options as Option[];
    const all = options.splice(0);
    options.push(...all.filter(({ long }) => RESERVED_FLAGS.has(long ?? '')));
    try {
      return super.parseOptions(args);
    } finally {
      options.splice(0, options.length, ...all);
    }
  }

  /** Sets the options among the arguments that the first parse left, and returns the rest, which are fields. */
  takeOptions(args: readonly string[], { fields }: InputFields): string[] {
    const names = fields.map(({ name }) => name);
    const fieldOf = (flag: string) => fields[matchName(flag.replace(/^--(input\.)?/, ''), names)[0] ?? -1];
    const left: string[] = [];
    const rest = [...args];
    for (let arg = rest.shift(); arg !== undefined; arg = rest.shift()) {
      const flag = arg.startsWith('--') ? arg.replace(/=.*/s, '') : arg.slice(0, 2);
      const forced = flag.startsWith(OPTION_PREFIX);
      const bare = forced ? `--${flag.slice(OPTION_PREFIX.length)}` : flag;
      const option = this.options.find(
        ({ long, short }) => (long === bare && !RESERVED_FLAGS.has(bare)) || short === bare,
      );
      const previous = left.at(-1) ?? '';
      const isValue = !arg.startsWith('--') && /^--[^=]+$/.test(previous) && !fieldOf(previous)?.types.has('boolean');
      const isField = flag.startsWith('--') && !forced && (fieldOf(flag) ?? fieldOf(flag.replace(/^--no-/, '--')));
      if (!option || isValue || isField) {
        left.push(arg);
        continue;
      }
      const own = [bare + arg.slice(flag.length), ...(option.required && arg === flag ? rest.splice(0, 1) : [])];
      if (super.parseOptions(own).unknown.length > 0) throw new UsageError(`${flag} takes no value`);
    }
    return left;
  }
}
