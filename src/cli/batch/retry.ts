import type { Command } from 'commander';
import type { Client } from '../../client/client.js';
import { type ConnectionFlags, usingClient } from '../connection.js';
import { UsageError } from '../exit.js';
import { findBatch } from '../find.js';
import { reasonOption } from '../options.js';
import { type OutputFlags, withOutput } from '../output/record-file.js';
import { canAsk, confirm } from '../prompt.js';
import { jsonText, note, print } from '../terminal.js';
import { followBatch, openResults } from './results.js';

interface RetryFlags extends ConnectionFlags, OutputFlags {
  includeInterrupted?: boolean;
  dryRun?: boolean;
  detach?: boolean;
  reason?: string;
}

export function asBatchRetry(command: Command): Command {
  return withOutput(command, 'the results')
    .option('--include-interrupted', 'take interrupted items too, whose work may be done')
    .option('--dry-run', 'only count the items')
    .option('--detach', "print the new batch's id and do not wait")
    .addOption(reasonOption())
    .action((given: string, flags: RetryFlags) => usingClient(flags, (client) => retry(client, given, flags)));
}

async function retry(client: Client, given: string, flags: RetryFlags): Promise<void> {
  const { includeInterrupted, reason, json } = flags;
  if (flags.detach && flags.output)
    throw new UsageError('--detach does not wait for the results that --output would write');
  const { id, task, counts } = await findBatch(client, given);
  const { count } = await client.retryBatch(id, { includeInterrupted, preview: true });
  if (counts.interrupted > 0 && !includeInterrupted) {
    note(
      `${counts.interrupted} interrupted items are left out, since their work may be done. --include-interrupted takes them.`,
    );
  }
  const items = `${count} of the ${counts.total} items of ${task}`;
  if (count === 0 || flags.dryRun) return print(json ? jsonText({ count }) : `${items} to retry`);
  if (canAsk(flags)) await confirm(`Retry ${items}?`, 'nothing was started');
  const results = await openResults(flags);
  try {
    const { batch } = await client.retryBatch(id, { includeInterrupted, reason });
    if (!batch) throw new Error('the server started no batch');
    note(`Started batch ${batch.id}, with ${items}`);
    if (flags.detach) await print(json ? jsonText(batch) : batch.id);
    else await followBatch(client, batch, results, {});
  } finally {
    results.close();
  }
}
