import { Socket } from 'node:net';
import { setTimeout } from 'node:timers';
import { Worker } from 'node:worker_threads';
import type { RunError } from '../../model/run.js';
import type { Attempt } from '../attempt/attempt.js';
import { describeError } from '../attempt/describe-error.js';
import { type Scope, scopes } from '../attempt/scope.js';
import { intercept } from './intercept.js';

/** Collecting garbage stops the thread, so a stream of errors must not cause it more often than this. */
const ABANDON_CHECK_MS = 1000;

/**
 * Decides which run answers for a callback.
 *
 * Async context follows promises and timers rightly, but a connection keeps the context of whoever opened it. A pool's
 * callback would thus be charged to a run that ended long ago, and the run that waits for it would hang. So the events of
 * a connection belong to the run that has the thread. Where several have it and the connection is not the own of one of
 * them, the culprit of an error is unknown, and the thread crashes.
 *
 * A callback can also be lost in other ways, such as from a queue that a module's timer drains. So after any uncaught
 * error, a run that can never finish any more fails with that error.
 */
export class Attribution {
  /** The one scope that has written to a socket, or `unknown` once two have. */
  private readonly writers = new WeakMap<object, Scope | undefined>();
  private readonly unknown: Scope;
  /** An error on its way out of an event, which has lost the event's scope by the time that it is known to be uncaught. */
  private escaping?: { readonly error: unknown; readonly scope: Scope };
  private abandonCheck?: NodeJS.Timeout;

  constructor(
    private readonly attempts: ReadonlyMap<number, Attempt>,
    private readonly strays: Scope,
    crash: (error: RunError) => void,
  ) {
    this.unknown = { log: strays.log, fault: (error) => crash(describeError(error)) };
    for (const { prototype } of [Socket, Worker]) {
      intercept(prototype, 'emit', (emitter, emit) => this.deliver(emitter, emit));
    }
    intercept(Socket.prototype, 'write', (socket, write) => {
      const writer = scopes.getStore();
      this.writers.set(socket, (this.writers.get(socket) ?? writer) === writer ? writer : this.unknown);
      return write();
    });
  }

  charge(error: unknown): void {
    const { escaping } = this;
    this.escaping = undefined;
    const scope = escaping && escaping.error === error ? escaping.scope : scopes.getStore();
    (scope ?? this.strays).fault(error);
    if (this.attempts.size > 0) this.abandonCheck ??= setTimeout(() => this.failAbandoned(error), ABANDON_CHECK_MS);
  }

  private deliver(emitter: object, emit: () => unknown): unknown {
    const origin = scopes.getStore();
    const scope = this.ownerOf(emitter, origin);
    if (!scope || scope === origin) return emit();
    try {
      return scopes.run(scope, emit);
    } catch (error) {
      this.escaping = { error, scope };
      throw error;
    }
  }

  private ownerOf(emitter: object, origin: Scope | undefined): Scope | undefined {
    if (this.attempts.size <= 1) return this.attempts.values().next().value;
    const isOwn = origin?.running === true && (this.writers.get(emitter) ?? origin) === origin;
    return isOwn ? origin : this.unknown;
  }

  private async failAbandoned(error: unknown): Promise<void> {
    const { Session } = await import('node:inspector/promises');
    const session = new Session();
    session.connect();
    await session.post('HeapProfiler.collectGarbage');
    // The session must not end inside one of its own callbacks.
    await new Promise(setImmediate);
    session.disconnect();
    this.abandonCheck = undefined;
    for (const attempt of [...this.attempts.values()]) attempt.failIfAbandoned(error);
  }
}
