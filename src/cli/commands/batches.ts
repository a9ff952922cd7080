import { Command } from 'commander';
import type { Batch, BatchState } from '../../client/records.js';
import { followBatch, openResults } from '../batch/results.js';
import { type ConnectionFlags, usingClient, withConnection } from '../connection.js';
import { batchStatus, brief, countsText, timeText } from '../format.js';
import { type Columns, details, pages, printList } from '../listing.js';
import { limitOption, reasonOption } from '../options.js';
import { formatOption, type OutputFlags } from '../record-file.js';
import { jsonText, print, printable } from '../terminal.js';

const COLUMNS: Columns<Batch> = {
  ID: (batch) => batch.id,
  TASK: (batch) => batch.task,
  STATE: batchStatus,
  ACTOR: (batch) => brief(batch.actor),
  CREATED: (batch) => timeText(batch.createdAt),
  ITEMS: countsText,
};

export function batchesCommand(): Command {
  const batches = new Command('batches');
  const ofOne = (name: string, description: string): Command =>
    batches.command(name).description(description).argument('<batch>', "the batch's id");

  withConnection(batches.command('list', { isDefault: true }).description('List batches, newest first (the default)'))
    .option('--task <name>', 'only this task')
    .option('--state <state>', 'only this state')
    .addOption(limitOption())
    .action(list);
  withConnection(ofOne('show', "Show a batch's state and counts")).action((id: string, flags: ConnectionFlags) =>
    usingClient(flags, async (client) => show(await client.getBatch(id), flags)),
  );
  withConnection(ofOne('results', "Write each item's outcome, waiting for those that have none yet"))
    .option('--output <file>', 'write them here, and not to stdout')
    .addOption(formatOption())
    .option('--unsuccessful', 'leave out the items that succeeded')
    .action(results);
  withConnection(ofOne('cancel', 'Stop a batch and the runs that it started'))
    .addOption(reasonOption())
    .action((id: string, flags: ConnectionFlags & { reason?: string }) =>
      usingClient(flags, async (client) => show(await client.cancelBatch(id, { reason: flags.reason }), flags)),
    );
  return batches;
}

function list(flags: ConnectionFlags & { task?: string; state?: BatchState; limit: number }): Promise<void> {
  const { task, state, limit, json } = flags;
  return usingClient(flags, (client) => {
    const batches = pages<Batch>(async (page) => {
      const answer = await client.listBatches({ task, state, ...page });
      return [answer.batches, answer.nextPageToken];
    }, limit);
    return printList(batches, COLUMNS, { json, empty: 'No batches.' });
  });
}

function results(id: string, flags: ConnectionFlags & OutputFlags & { unsuccessful?: boolean }): Promise<void> {
  return usingClient(flags, async (client) => {
    const batch = await client.getBatch(id);
    const file = await openResults(flags);
    await followBatch(client, batch, file, { unsuccessfulOnly: flags.unsuccessful }).finally(() => file.close());
  });
}

function show(batch: Batch, { json }: ConnectionFlags): Promise<void> {
  if (json) return print(jsonText(batch));
  return print(
    details({
      Batch: batch.id,
      Task: batch.task,
      State: batchStatus(batch),
      Stopped: printable(batch.stopReason),
      Items: countsText(batch),
      'Max failures': batch.maxFailures?.toString(),
      'Max failure ratio': batch.maxFailureRatio?.toString(),
      Deadline: batch.deadline,
      Actor: printable(batch.actor),
      Reason: printable(batch.reason),
      Created: batch.createdAt,
      Finished: batch.finishedAt,
    }),
  );
}
