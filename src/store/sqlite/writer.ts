import { Worker } from 'node:worker_threads';
import type { NodeReport } from '../../model/reports.js';
import { unavailable } from '../failures.js';
import type { PruneRequest } from '../store.js';
import type { CommitRows, Tables } from './rows.js';

export type WriterRequest =
  | readonly ['commit', CommitRows]
  | readonly ['prune', PruneRequest]
  | readonly ['report', NodeReport]
  | readonly ['heartbeat', string, number]
  | readonly ['forgetNode', string];
/** What gets no reply. */
export type WriterNotice = readonly ['stage', Tables] | readonly ['drop'] | readonly ['close'];
/** The result, or the message of an error. */
export type WriterReply = boolean | string;

/** The thread that writes while the node goes on. It answers in order, and is started again if it dies. */
export class Writer {
  #thread: Worker | undefined;
  #closed = false;
  readonly #waiting: ((reply: WriterReply) => void)[] = [];

  constructor(private readonly path: string) {
    this.#thread = this.#start();
  }

  get idle(): boolean {
    return this.#waiting.length === 0;
  }

  tell(notice: WriterNotice): void {
    this.#thread?.postMessage(notice);
  }

  send(request: WriterRequest): Promise<boolean> {
    if (this.#closed) return Promise.reject(unavailable('it is closed'));
    this.#thread ??= this.#start();
    this.#thread.postMessage(request);
    return new Promise((resolve, reject) => {
      this.#waiting.push((reply) => (typeof reply === 'string' ? reject(unavailable(reply)) : resolve(reply)));
    });
  }

  /** Resolves once what was sent is written and the connection is closed. */
  async close(): Promise<void> {
    this.#closed = true;
    const thread = this.#thread;
    if (!thread) return;
    this.tell(['close']);
    await new Promise((resolve) => thread.once('exit', resolve));
  }

  #start(): Worker {
    const thread = new Worker(new URL('./writer-thread.js', import.meta.url), { workerData: this.path, execArgv: [] });
    let failure = 'its writer stopped';
    thread.on('message', (reply: WriterReply) => this.#waiting.shift()?.(reply));
    thread.on('error', (error) => {
      failure = error.message;
    });
    thread.on('exit', () => {
      this.#thread = undefined;
      for (const answer of this.#waiting.splice(0)) answer(failure);
    });
    return thread;
  }
}
