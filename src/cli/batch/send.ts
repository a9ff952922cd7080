import { randomUUID } from 'node:crypto';
import type { Client } from '../../client/client.js';
import { TaskwardenError } from '../../client/error.js';
import type { Batch } from '../../client/records.js';
import type { BatchOptions } from '../../client/requests.js';
import { digest } from '../../model/json.js';
import { PATIENT } from '../connection.js';
import { progressLine } from '../format.js';
import { onInterrupt } from '../interrupt.js';
import { note, showStatus } from '../terminal.js';
import type { Spool, SpooledRow } from './spool.js';

/** The most failures that are not more than a share of the items. Multiplying alone makes 0.29 of 100 come to 28. */
export function failureCount(ratio: number, items: number): number {
  const count = Math.round(ratio * items);
  return count / items > ratio ? count - 1 : count;
}

/**
 * Starts a batch and appends the rest of the spool. It ends early if the batch stops meanwhile. Every request's id comes
 * from the first, so repeating the command with that id completes the batch and adds nothing twice.
 */
export async function sendRows(client: Client, task: string, spool: Spool, options: BatchOptions): Promise<Batch> {
  const { requestId = randomUUID() } = options;
  const resume = `To send the rest, repeat the command with --request-id ${requestId}`;
  onInterrupt(`The batch may have started. ${resume}`);
  let batch: Batch | undefined;
  let sent = 0;
  const partial = (id: string): string =>
    `Batch ${id} goes on with about ${sent} of the ${spool.rows} rows. ${resume}\n  Cancel it: taskwarden batches cancel ${id}`;

  for await (const rows of spool.chunks()) {
    const inputs = rows.map(([, input]) => input);
    const close = sent + rows.length === spool.rows;
    try {
      batch = batch
        ? await client.appendBatch(batch.id, inputs, { ...PATIENT, close, requestId: `${digest(requestId)}-${sent}` })
        : await client.startBatch(task, inputs, { ...PATIENT, ...options, keepOpen: !close, requestId });
    } catch (error) {
      if (batch && error instanceof TaskwardenError && error.code === 'failed_precondition') {
        batch = await client.getBatch(batch.id, PATIENT);
        if (batch.stopReason && batch.counts.total === sent) break;
      }
      showStatus('');
      if (batch) note(partial(batch.id));
      throw byLine(error, rows, requestId);
    }
    sent += rows.length;
    onInterrupt(partial(batch.id));
    showStatus(progressLine(sent, spool.rows, `sent ${sent} of ${spool.rows} rows`));
  }
  showStatus('');
  if (!batch) throw new RangeError('a batch needs at least one row');
  return batch;
}

/** The server names an input by its place in one request, and only the first request's id repeats the command. */
function byLine(error: unknown, rows: readonly SpooledRow[], requestId: string): unknown {
  if (!(error instanceof TaskwardenError)) return error;
  const message = error.message.replace(/inputs\[(\d+)\]/g, (_, index) => `line ${rows[Number(index)]?.[0]}: input`);
  const metadata = error.metadata.request_id ? { ...error.metadata, request_id: requestId } : error.metadata;
  return new TaskwardenError(error.code, error.reason, message, { metadata });
}
