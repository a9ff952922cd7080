import type { Client } from '../../client/client.js';
import type { Batch, BatchResult, RunState } from '../../client/records.js';
import type { Json, JsonObject } from '../../model/json.js';
import { PATIENT } from '../connection.js';
import { awaitOutcome, outcomeCode } from '../exit.js';
import { batchStatus, countsText, failedItems, progressLine } from '../format.js';
import { onInterrupt } from '../interrupt.js';
import { type OutputFlags, openRecords, type RecordFile } from '../output/record-file.js';
import { isTerminal, note, printable, showStatus } from '../terminal.js';
import type { Spool } from './spool.js';

export interface ResultRecord {
  readonly index: number;
  /** In the input file. Known only to the command that read it. */
  readonly line?: number;
  readonly state: RunState;
  readonly runId?: string;
  readonly input?: JsonObject;
  readonly result?: Json;
  readonly error?: string;
  /** Set where the row started no run of its own, and shares that of an identical input. */
  readonly joined?: true;
}

export function openResults(flags: OutputFlags): Promise<RecordFile<ResultRecord>> {
  return openRecords(flags, {
    columns: ['index', 'line', 'state', 'runId', 'input', 'result', 'error', 'joined'],
    spread: ['input', 'result'],
  });
}

/** Writes each item's outcome in input order until the batch ends, and sets the exit code by how it ended. */
export async function followBatch(
  client: Client,
  { id }: Batch,
  file: RecordFile<ResultRecord>,
  { spool, unsuccessfulOnly }: { spool?: Spool; unsuccessfulOnly?: boolean },
): Promise<void> {
  const commands = `  Results:   taskwarden batches results ${id}\n  Cancel it: taskwarden batches cancel ${id}`;
  file.begin();
  onInterrupt(`Batch ${id} goes on, and the results so far are incomplete.\n${commands}`);
  awaitOutcome();
  const stopProgress = showProgress(client, id);
  let joined = 0;
  try {
    const results = client.batchResults(id, { ...PATIENT, unsuccessfulOnly });
    const all = records(results, id);
    for await (const record of spool ? byLine(all, spool) : all) {
      if (record.joined) joined++;
      await file.write(record);
    }
  } catch (error) {
    note(`The results of batch ${id} are incomplete, and it may go on.\n${commands}`);
    throw error;
  } finally {
    stopProgress();
  }
  const batch = await client.getBatch(id, PATIENT);
  process.exitCode = outcomeCode(batch.state);
  note(`Batch ${id} ${batchStatus(batch, process.stderr)}, ${countsText(batch)}`);
  if (joined > 0) {
    note(`${joined} ${joined === 1 ? 'row' : 'rows'} joined the run of an identical input, and did not run again.`);
  }
  if (failedItems(batch) > 0 && !batch.retriedAs) note(`To run the failed items again: taskwarden batches retry ${id}`);
  if (batch.stopReason) note(printable(batch.stopReason));
}

async function* records(results: AsyncIterable<BatchResult>, batchId: string): AsyncGenerator<ResultRecord> {
  // A batch makes its runs in the order of its rows, and ids rise. So an id that does not rise is an earlier row's.
  let latestId = '';
  for await (const { index, run } of results) {
    const { state, id, input, result, error } = run;
    const isOwn = run.batchId === batchId && id > latestId;
    if (isOwn) latestId = id;
    const joined = id && !isOwn ? true : undefined;
    yield { index, line: undefined, state, runId: id || undefined, input, result, error: error?.message, joined };
  }
}

/** Gives every row of the file one record. Those never sent have no input, since only the server masks secrets. */
async function* byLine(results: AsyncIterator<ResultRecord>, spool: Spool): AsyncGenerator<ResultRecord> {
  let index = 0;
  for await (const rows of spool.chunks()) {
    for (const [line] of rows) {
      const { done, value } = await results.next();
      yield done ? { index, line, state: 'cancelled', error: 'not sent: the batch had stopped' } : { ...value, line };
      index++;
    }
  }
  // The stream ends with the batch, whose final state is read next.
  while (!(await results.next()).done);
}

/** Polls, since a batch's watch would also carry every change of every run. */
function showProgress(client: Client, id: string): () => void {
  if (!isTerminal(process.stderr)) return () => {};
  const stopped = new AbortController();
  const timer = setInterval(async () => {
    const batch = await client.getBatch(id, { signal: stopped.signal, retryFor: 0 }).catch(() => undefined);
    if (!batch) return;
    const { total, pending, running } = batch.counts;
    const done = total - pending - running;
    showStatus(progressLine(done, total, `${failedItems(batch)} failed, ${done} of ${total} done, ${running} running`));
  }, 250);
  return () => {
    clearInterval(timer);
    stopped.abort();
    showStatus('');
  };
}
