import { ConnectError } from '@connectrpc/connect';
import { BatchState } from '../../gen/taskwarden/v1/batch_pb.js';
import { client, DEADLINE, newRequestId } from '../api/client.js';
import type { RunOptions } from '../form/run-options.js';
import type { Row } from './table-reading.js';

const CHUNK_ROWS = 1000;
const CHUNK_LENGTH = 256 * 1024;

/** Sends one file's rows as one batch. After a failure `send` goes on where it stopped, and no row is added twice. */
export class RowSender {
  batchId: string | undefined;
  sent = 0;
  private readonly requestId = newRequestId();

  constructor(
    private readonly task: string,
    readonly rows: readonly Row[],
  ) {}

  async send(
    { reason, labels, startAt, startBy, maxFailures, timeout }: RunOptions,
    onProgress: () => void,
  ): Promise<void> {
    while (this.sent < this.rows.length) {
      const chunk = this.nextChunk();
      const inputs = chunk.map(([, input]) => input);
      const close = this.sent + chunk.length === this.rows.length;
      const requestId = `${this.requestId}-${this.sent}`;
      const { task, batchId } = this;
      const start = { task, reason, labels, startAt, startBy, maxFailures, itemTimeout: timeout, keepOpen: !close };
      try {
        const { batch } = batchId
          ? await client.appendBatch({ batchId, inputs, close, requestId }, DEADLINE)
          : await client.startBatch({ ...start, inputs, requestId }, DEADLINE);
        this.batchId = batch?.id;
      } catch (error) {
        throw await this.explain(ConnectError.from(error), chunk);
      }
      this.sent += chunk.length;
      onProgress();
    }
  }

  private nextChunk(): Row[] {
    const chunk: Row[] = [];
    let length = 0;
    for (const row of this.rows.slice(this.sent, this.sent + CHUNK_ROWS)) {
      length += JSON.stringify(row).length;
      if (chunk.length > 0 && length > CHUNK_LENGTH) break;
      chunk.push(row);
    }
    return chunk;
  }

  /** The server names an input by its place in one request, and the user knows it by its line. */
  private async explain(error: ConnectError, chunk: readonly Row[]): Promise<ConnectError> {
    const { batchId } = this;
    const now = batchId ? await client.getBatch({ batchId }, DEADLINE).catch(() => undefined) : undefined;
    const stopped = now?.batch && (now.batch.stopping || now.batch.state !== BatchState.RUNNING);
    const message = stopped
      ? `the batch has stopped, so the rows from line ${chunk[0]?.[0]} on were not sent`
      : error.rawMessage.replace(/inputs\[(\d+)\]/g, (_, index) => `line ${chunk[Number(index)]?.[0]}: input`);
    return Object.assign(new ConnectError(message, error.code), { details: error.details });
  }
}
