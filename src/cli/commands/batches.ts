import { Command } from 'commander';
import type { Batch, BatchState } from '../../client/records.js';
import { BatchState as BatchStates } from '../../gen/taskwarden/v1/batch_pb.js';
import type { Labels } from '../../model/labels.js';
import { followBatch, openResults } from '../batch/results.js';
import { asBatchRetry } from '../batch/retry.js';
import { type ConnectionFlags, requireUpgradedServer, usingClient, withConnection } from '../connection.js';
import { oneStateQuery, singleOption, stateOption } from '../filters.js';
import { checkTask, findBatch } from '../find.js';
import { batchStatus, brief, countsText, failedItems, whenText } from '../format.js';
import { labelOption, labelsText } from '../labels.js';
import { type Columns, details, pages, printList } from '../listing.js';
import { limitOption, reasonOption } from '../options.js';
import { type OutputFlags, withOutput } from '../output/record-file.js';
import { isTerminal, jsonText, print, printable } from '../terminal.js';

const COLUMNS: Columns<Batch> = {
  ID: (batch) => batch.id,
  TASK: (batch) => batch.task,
  STATE: batchStatus,
  ACTOR: (batch) => brief(batch.actor),
  CREATED: (batch) => whenText(batch.createdAt),
};

/** A terminal may be too narrow for all the counts in words, and the failures must never be what is cut. */
const COUNTS: Columns<Batch> = isTerminal(process.stdout)
  ? {
      ITEMS: ({ counts }) => String(counts.total),
      LEFT: ({ counts }) => String(counts.pending + counts.running),
      FAILED: (batch) => String(failedItems(batch)),
    }
  : { ITEMS: countsText };

export function batchesCommand(): Command {
  const batches = new Command('batches');
  const ofOne = (name: string, description: string): Command =>
    batches.command(name).description(description).argument('<batch>', "the batch's id, or its beginning");

  withConnection(batches.command('list', { isDefault: true }).description('List batches, newest first (the default)'))
    .addOption(singleOption('--task <name>', 'only this task', String))
    .addOption(stateOption('only this state', BatchStates))
    .addOption(labelOption('only batches with this label'))
    .addOption(limitOption())
    .action(list);
  withConnection(ofOne('show', "Show a batch's state and counts")).action((id: string, flags: ConnectionFlags) =>
    usingClient(flags, async (client) => show(await findBatch(client, id), flags)),
  );
  withOutput(
    withConnection(ofOne('results', "Write each item's outcome, waiting for those that have none yet")),
    'them',
  )
    .option('--unsuccessful', 'leave out the items that succeeded')
    .action(results);
  withConnection(ofOne('cancel', 'Stop a batch and the runs that it started'))
    .addOption(reasonOption())
    .action((id: string, flags: ConnectionFlags & { reason?: string }) =>
      usingClient(flags, async (client) =>
        show(await client.cancelBatch((await findBatch(client, id)).id, { reason: flags.reason }), flags),
      ),
    );
  asBatchRetry(withConnection(ofOne('retry', 'Start a batch of the items that did not succeed')));
  return batches;
}

function list(
  flags: ConnectionFlags & { task?: string; state?: BatchState[]; label?: Labels; limit: number },
): Promise<void> {
  const { task, label: labels, limit, json } = flags;
  const { state, wanted } = oneStateQuery(flags.state);
  return usingClient(flags, async (client) => {
    if (task !== undefined) await checkTask(client, task);
    if (labels) await requireUpgradedServer(client, 'labels');
    const batches = pages<Batch>(
      async (page) => {
        const answer = await client.listBatches({ task, state, labels, ...page });
        return [answer.batches, answer.nextPageToken];
      },
      limit,
      wanted,
    );
    return printList(
      batches,
      { ...COLUMNS, ...COUNTS },
      { json, empty: 'No batches.', fit: { drop: ['ACTOR', 'LEFT'], shrink: ['TASK', 'ACTOR'] } },
    );
  });
}

function results(id: string, flags: ConnectionFlags & OutputFlags & { unsuccessful?: boolean }): Promise<void> {
  return usingClient(flags, async (client) => {
    const batch = await findBatch(client, id);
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
      Labels: labelsText(batch.labels),
      Parent: batch.parentRunId,
      'Retry of': batch.retryOf,
      'Retried as': batch.retriedAs,
      'Start at': batch.startAt,
      'Start by': batch.startBy,
      Created: batch.createdAt,
      Finished: batch.finishedAt,
    }),
  );
}
