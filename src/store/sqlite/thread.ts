import { type MessagePort, Worker } from 'node:worker_threads';
import { ServiceError } from '../../model/errors.js';
import { unavailable } from '../failures.js';
import { NO_ANSWER, startDeadline } from './deadline.js';

type Method = (...args: never[]) => unknown;
type Methods<Api> = { [Name in keyof Api]: Method } & { close(): void };

/** Calls a method of an object that may live in another thread. */
export type Caller<Api extends Methods<Api>> = <Name extends keyof Api>(
  name: Name,
  ...args: Parameters<Api[Name]>
) => Promise<Awaited<ReturnType<Api[Name]>>>;

type Request = readonly [id: number, name: PropertyKey, args: unknown[]];
type Failure = Pick<ServiceError, 'code' | 'reason' | 'message' | 'metadata'>;
type Reply = readonly [id: number, value: unknown, failure?: Failure];

interface Waiting {
  resolve(value: unknown): void;
  reject(error: ServiceError): void;
}

/**
 * A thread that holds a connection to the database, so that a hung disk blocks that thread and never the node. While
 * it is overdue, calls fail at once and do not pile up behind it. It is started again if it dies.
 */
export class DatabaseThread<Api extends Methods<Api>> {
  #worker: Worker | undefined;
  readonly #waiting = new Map<number, Waiting>();
  #lastId = 0;
  #cancelDeadline: (() => void) | undefined;
  #overdue = false;
  #closed = false;

  constructor(
    private readonly script: URL,
    private readonly path: string,
  ) {
    this.#worker = this.#start();
  }

  readonly call: Caller<Api> = (name, ...args) => {
    if (this.#closed) return Promise.reject(unavailable('it is closed'));
    if (this.#overdue) return Promise.reject(unavailable(NO_ANSWER));
    return new Promise((resolve, reject) => {
      this.#worker ??= this.#start();
      this.#worker.postMessage([++this.#lastId, name, args] satisfies Request);
      this.#waiting.set(this.#lastId, { resolve: resolve as Waiting['resolve'], reject });
      if (this.#waiting.size === 1) this.#watch();
    });
  };

  /** Waits for the calls that were made. If it rejects, the thread is stuck and its connection is still open. */
  async close(): Promise<void> {
    const worker = this.#worker;
    const closing = worker && this.call('close', ...([] as unknown[] as Parameters<Api['close']>));
    this.#closed = true;
    try {
      await closing;
      await worker?.terminate();
    } finally {
      worker?.unref();
    }
  }

  #start(): Worker {
    const worker = new Worker(this.script, { workerData: this.path, execArgv: [] });
    let cause: unknown = 'its thread stopped';
    worker.on('message', (reply: Reply) => this.#answer(reply));
    worker.on('error', (error) => {
      cause = error;
    });
    worker.on('exit', () => {
      this.#worker = undefined;
      this.#overdue = false;
      this.#rejectAll(cause);
    });
    return worker;
  }

  #answer([id, value, failure]: Reply): void {
    const waiting = this.#waiting.get(id);
    this.#waiting.delete(id);
    this.#overdue = false;
    this.#watch();
    if (failure) waiting?.reject(new ServiceError(failure.code, failure.reason, failure.message, failure));
    else waiting?.resolve(value);
  }

  /** The deadline counts from the last answer, so a long queue that moves is not taken for a hung disk. */
  #watch(): void {
    this.#cancelDeadline?.();
    if (this.#waiting.size === 0) return;
    this.#cancelDeadline = startDeadline(() => {
      this.#overdue = true;
      this.#rejectAll(NO_ANSWER);
    });
  }

  #rejectAll(cause: unknown): void {
    this.#cancelDeadline?.();
    for (const { reject } of this.#waiting.values()) reject(unavailable(cause));
    this.#waiting.clear();
  }
}

/** The thread's side of `DatabaseThread`. */
export function serveCalls<Api extends Methods<Api>>(port: MessagePort, api: Api): void {
  const call = callerOf(api);
  port.on('message', ([id, name, args]: Request) => {
    call(name as keyof Api, ...(args as Parameters<Api[keyof Api]>)).then(
      (value) => port.postMessage([id, value] satisfies Reply, movable(value)),
      ({ code, reason, message, metadata }: ServiceError) =>
        port.postMessage([id, undefined, { code, reason, message, metadata }] satisfies Reply),
    );
  });
}

/** Calls an object of this thread. Every failure becomes a ServiceError. */
export function callerOf<Api extends Methods<Api>>(api: Api): Caller<Api> {
  return async <Name extends keyof Api>(
    name: Name,
    ...args: Parameters<Api[Name]>
  ): Promise<Awaited<ReturnType<Api[Name]>>> => {
    try {
      return (await api[name](...args)) as Awaited<ReturnType<Api[Name]>>;
    } catch (error) {
      throw unavailable(error);
    }
  };
}

/** A blob has its memory to itself, so that is handed over, and leaves no copy here to be collected. */
function movable(value: unknown): ArrayBuffer[] {
  const isWhole = value instanceof Uint8Array && value.byteLength === value.buffer.byteLength;
  return isWhole && value.buffer instanceof ArrayBuffer ? [value.buffer] : [];
}
