import type { Client } from '../../client/client.js';
import type { Batch, BatchResult, RunState } from '../../client/records.js';
import type { Json, JsonObject } from '../../model/json.js';
import { PATIENT } from '../connection.js';
import { awaitOutcome, outcomeCode } from '../exit.js';
import { batchStatus, countsText, progressBar } from '../format.js';
import { onInterrupt } from '../interrupt.js';
import { type OutputFlags, RecordFile } from '../record-file.js';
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
}

export function openResults(flags: OutputFlags): Promise<RecordFile<ResultRecord>> {
  return RecordFile.open(flags, ['index', 'line', 'state', 'runId', 'input', 'result', 'error']);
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
  try {
    const results = client.batchResults(id, { ...PATIENT, unsuccessfulOnly });
    for await (const record of spool ? recordsByLine(results, spool) : records(results)) await file.write(record);
  } catch (error) {
    note(`The results of batch ${id} are incomplete, and it may go on.\n${commands}`);
    throw error;
  } finally {
    stopProgress();
  }
  const batch = await client.getBatch(id, PATIENT);
  process.exitCode = outcomeCode(batch.state);
  note(`Batch ${id} ${batchStatus(batch, process.stderr)}, ${countsText(batch)}`);
  if (batch.stopReason) note(printable(batch.stopReason));
}

function toRecord({ index, run }: BatchResult, line?: number): ResultRecord {
  const { state, id, input, result, error } = run;
  return { index, line, state, runId: id || undefined, input, result, error: error?.message };
}

async function* records(results: AsyncIterable<BatchResult>): AsyncGenerator<ResultRecord> {
  for await (const result of results) yield toRecord(result);
}

/** Gives every row of the file one record. Those never sent have no input, since only the server masks secrets. */
async function* recordsByLine(results: AsyncIterator<BatchResult>, spool: Spool): AsyncGenerator<ResultRecord> {
  let index = 0;
  for await (const rows of spool.chunks()) {
    for (const [line] of rows) {
      const { done, value } = await results.next();
      yield done
        ? { index, line, state: 'cancelled', error: 'not sent: the batch had stopped' }
        : toRecord(value, line);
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
    showStatus(progressBar(total - pending - running, total) + countsText(batch));
  }, 250);
  return () => {
    clearInterval(timer);
    stopped.abort();
    showStatus('');
  };
}
