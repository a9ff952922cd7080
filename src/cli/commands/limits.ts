import { Command, InvalidArgumentError, Option } from 'commander';
import type { Task } from '../../client/records.js';
import type { TaskLimits } from '../../client/requests.js';
import { formatDuration } from '../../model/duration.js';
import { type ConnectionFlags, usingClient, withConnection } from '../connection.js';
import { UsageError } from '../exit.js';
import { findTask } from '../find.js';
import { timeText } from '../format.js';
import { details } from '../listing.js';
import { duration, reasonOption, wholeNumber } from '../options.js';
import { jsonText, print, printable } from '../terminal.js';

type Rate = NonNullable<TaskLimits['rate']>;

interface LimitsFlags extends ConnectionFlags {
  concurrency?: number;
  rate?: Rate;
  clear?: 'concurrency' | 'rate' | 'all';
  reason?: string;
}

export function limitsCommand(): Command {
  const command = new Command('limits')
    .argument('<task>', "the task's name")
    .option('--concurrency <count>', 'runs at once, until it is cleared', wholeNumber(1))
    .option('--rate <count/period>', 'such as 500/s or 100/5m, until it is cleared', parseRate)
    .addOption(
      new Option('--clear [limit]', "return to the task's own").choices(['concurrency', 'rate', 'all']).preset('all'),
    )
    .addOption(reasonOption());
  return withConnection(command).action((name: string, flags: LimitsFlags) =>
    usingClient(flags, async (client) => {
      const change = <Limit extends 'concurrency' | 'rate'>(limit: Limit): LimitsFlags[Limit] | null => {
        if (flags.clear !== limit && flags.clear !== 'all') return flags[limit];
        if (flags[limit] !== undefined) throw new UsageError(`--${limit} cannot be both set and cleared`);
        return null;
      };
      const [concurrency, rate] = [change('concurrency'), change('rate')];
      const changes = concurrency !== undefined || rate !== undefined;
      const task = changes
        ? await client.setTaskLimits(name, { concurrency, rate, reason: flags.reason })
        : await findTask(client, name);
      await print(flags.json ? jsonText(task) : details({ Task: task.name, ...limitFacts(task) }));
    }),
  );
}

export function limitFacts({ policy, override }: Task): Record<string, string | undefined> {
  const rateText = (rate: Task['policy']['rate']): string | undefined =>
    rate && `${rate.limit}/${formatDuration(rate.perMs ?? 0)}`;
  const shown = (own: string | number | undefined, set: string | number | undefined): string =>
    set === undefined ? String(own ?? 'none') : `${set}, in place of the task's ${own ?? 'none'}`;
  const { key, name } = policy.rate ?? {};
  const scope = [key && `for each ${key}`, name && `shared as ${name}`].filter(Boolean).join(', ');
  return {
    Concurrency: shown(policy.concurrency, override?.concurrency),
    Rate: printable(shown(rateText(policy.rate), rateText(override?.rate)) + (scope && ` (${scope})`)),
    'Limits set by': override && `${printable(override.actor)} at ${timeText(override.changedAt)}`,
  };
}

function parseRate(text: string): Rate {
  const [, limit, count, unit] = /^(\d+(?:\.\d+)?)\/(\d+(?:\.\d+)?)?(ms|s|m|h|d)$/.exec(text) ?? [];
  if (limit === undefined) throw new InvalidArgumentError('Give a count and a period, such as 500/s, 100/5m or 5/d.');
  return { limit: Number(limit), per: duration(`${count ?? 1}${unit}`) };
}
