import { MessageChannel, type MessagePort, receiveMessageOnPort, type Worker } from 'node:worker_threads';
import type { Piscina } from 'piscina';
import { killThreadChildren } from '../process-tree.js';
import type { ThreadCommand, ThreadReport } from '../protocol.js';
import { activityOf, type ThreadActivity } from './thread-activity.js';

const KILL_INTERVAL_MS = 50;

export interface ThreadListener {
  report(report: ThreadReport): void;
  /** The thread is really gone, and all that it posted has been reported. `error` is why, unless it was killed. */
  exit(error: unknown): void;
  /** It was killed and will not exit. Only the end of the process can stop it. */
  stuck(): void;
}

/** One thread of the pool, held by a task that never ends. */
export class PoolThread {
  private readonly port: MessagePort;
  private readonly abort = new AbortController();
  private worker?: Worker;
  private systemId?: number;
  private error?: unknown;
  private killing?: NodeJS.Timeout;
  private gone = false;

  /** `first` is held back until the thread has said which it is, so no plugin code runs where it cannot be watched. */
  constructor(
    private readonly pool: Piscina,
    private readonly first: ThreadCommand,
    private readonly listener: ThreadListener,
  ) {
    const { port1, port2 } = new MessageChannel();
    this.port = port1;
    port1.on('message', (report: ThreadReport) => this.receive(report));
    // The promise rejects as soon as the task is aborted, which says nothing of whether its code has stopped.
    pool.run(port2, { transferList: [port2] as never, signal: this.abort.signal }).catch((error: unknown) => {
      if (!this.worker) this.finish(error);
    });
  }

  get killed(): boolean {
    return this.abort.signal.aborted;
  }

  get activity(): ThreadActivity | undefined {
    return this.systemId === undefined ? undefined : activityOf(this.systemId);
  }

  post(command: ThreadCommand): void {
    this.port.postMessage(command);
  }

  /** Reports now whatever the thread has posted. */
  drain(): void {
    for (let next = receiveMessageOnPort(this.port); next; next = receiveMessageOnPort(this.port)) {
      this.receive(next.message);
    }
  }

  /** Patience is counted in rounds of a timer, so that a runner starved of CPU does not give up early. */
  kill(patienceMs: number): void {
    if (this.killed || this.gone) return;
    this.abort.abort();
    let rounds = 0;
    // A thread that waits in `execSync` can exit only once its child has.
    const killChildren = (): void => {
      if (this.systemId !== undefined) killThreadChildren(process.pid, this.systemId);
      if (++rounds === Math.ceil(patienceMs / KILL_INTERVAL_MS)) this.listener.stuck();
    };
    this.killing = setInterval(killChildren, KILL_INTERVAL_MS);
    killChildren();
  }

  private receive(report: ThreadReport): void {
    if (report[0] !== 'hello') {
      this.listener.report(report);
      return;
    }
    this.worker = this.pool.threads.find((worker) => worker.threadId === report[1]);
    if (!this.worker) return;
    this.systemId = report[2];
    this.worker.on('error', (error) => {
      this.error = error;
    });
    this.worker.once('exit', (code) => this.finish(this.error ?? new Error(`The thread exited with code ${code}`)));
    this.post(this.first);
  }

  private finish(error: unknown): void {
    this.gone = true;
    clearInterval(this.killing);
    // Linux hands the children of a thread that exits to the main thread, which has none of its own.
    killThreadChildren(process.pid, process.pid);
    if (this.worker) this.drain();
    this.port.close();
    this.listener.exit(error);
  }
}
