import { Command } from 'commander';
import type { Client } from '../../client/client.js';
import type { WatchUpdate } from '../../client/records.js';
import { type ConnectionFlags, PATIENT, usingClient, withConnection } from '../connection.js';
import { awaitOutcome, outcomeCode, UsageError } from '../exit.js';
import { checkTask, findBatch, findRun } from '../find.js';
import { followRun, runGoesOn } from '../follow.js';
import {
  batchStatus,
  brief,
  countsText,
  logText,
  progressText,
  runStatus,
  taskStatus,
  waitingText,
} from '../format.js';
import { onInterrupt } from '../interrupt.js';
import { jsonText, paint, print } from '../terminal.js';

interface WatchFlags extends ConnectionFlags {
  task?: string;
  batch?: string;
  cursor?: string;
}

export function watchCommand(): Command {
  const command = new Command('watch')
    .argument('[run]', 'follow this run as `run` does')
    .option('--task <name>', 'watch one task, with its runs and batches')
    .option('--batch <id>', 'watch one batch, with its runs')
    .option('--cursor <cursor>', 'continue after an update that --json printed');
  return withConnection(command).action((given: string | undefined, flags: WatchFlags) => {
    if ([given, flags.task, flags.batch].filter((target) => target !== undefined).length > 1) {
      throw new UsageError("give only one of a run's id, --task and --batch");
    }
    return usingClient(flags, async (client) => {
      const run = given === undefined ? undefined : await findRun(client, given, 'watch --batch');
      if (!run || flags.json || flags.cursor) await printUpdates(client, run?.id, flags);
      else await followRun(client, run, { times: true });
    });
  });
}

async function printUpdates(client: Client, runId: string | undefined, flags: WatchFlags): Promise<void> {
  const { task, batch, cursor, json } = flags;
  // A wrong address fails here, and not after the patience that a restart deserves.
  await client.getCaller();
  if (task !== undefined) await checkTask(client, task);
  const batchId = batch === undefined ? undefined : (await findBatch(client, batch)).id;
  if (runId) onInterrupt(runGoesOn(runId));
  if (runId || batchId) awaitOutcome();
  for await (const update of client.watch({ runId, task, batchId }, { ...PATIENT, cursor })) {
    await print(json ? jsonText(update) : updateText(update));
  }
  // Asked for, since a cursor may lie past the final update.
  if (runId) process.exitCode = outcomeCode((await client.getRun(runId, PATIENT)).state);
  if (batchId) process.exitCode = outcomeCode((await client.getBatch(batchId, PATIENT)).state);
}

function updateText(update: WatchUpdate): string {
  const { run, batch, log, changedAt } = update;
  if (log) return logText(log);
  return `${paint('dim', changedAt ?? (run ?? batch)?.finishedAt ?? new Date().toISOString())} ${changeText(update)}`;
}

function changeText({ run, task, batch }: WatchUpdate): string {
  if (run) {
    const progress = run.state === 'running' && run.progress ? progressText(run.progress) : '';
    return `run   ${run.id} ${run.task} ${runStatus(run)} ${progress || waitingText(run) || brief(run.error?.message)}`.trimEnd();
  }
  if (task) return `task  ${task.name} ${taskStatus(task)}: ${task.runningCount} running, ${task.queuedCount} queued`;
  return batch ? `batch ${batch.id} ${batch.task} ${batchStatus(batch)}, ${countsText(batch)}` : '';
}
