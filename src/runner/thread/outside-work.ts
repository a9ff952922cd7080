import type { ChildProcess } from 'node:child_process';
import { subscribe } from 'node:diagnostics_channel';
import type { ClientRequest } from 'node:http';
import { syncBuiltinESMExports } from 'node:module';
import { Socket } from 'node:net';
import timers from 'node:timers/promises';
import { monotonicMs } from '../../model/clock.js';
import { type Scope, scopes } from '../attempt/scope.js';
import { intercept } from './intercept.js';

/** A reply that has begun to arrive counts as whole after this long a silence. */
const QUIET_MS = 20;

/** Tells each scope of the work that its code starts outside `ctx`, so that a run is not parked in the middle of it. */
export function watchOutsideWork(): void {
  watchRequests();
  watchConnections();
  subscribe('child_process', (message) => {
    const { process: child } = message as { process: ChildProcess };
    scopes.getStore()?.track?.(() => child.pid !== undefined && child.exitCode === null && child.signalCode === null);
  });
  const { setTimeout } = timers;
  timers.setTimeout = (delay, value, options) => {
    const sleeping = setTimeout(delay, value, options);
    return options?.ref === false ? sleeping : sleeping.finally(begin());
  };
  syncBuiltinESMExports();
}

/** Whether Node is at work on a file, a lookup or a connection for anyone in this thread. */
export function hasRequests(): boolean {
  return process.getActiveResourcesInfo().some((type) => /Req|ConnectWrap/.test(type));
}

/** Returns the function to call when the work has ended. */
function begin(): () => void {
  let pending = true;
  scopes.getStore()?.track?.(() => pending);
  return () => {
    pending = false;
  };
}

function watchRequests(): void {
  const fetches = new WeakMap<object, () => void>();
  const requestOf = (message: unknown): object => (message as { request: object }).request;
  subscribe('undici:request:create', (message) => fetches.set(requestOf(message), begin()));
  for (const end of ['undici:request:trailers', 'undici:request:error']) {
    subscribe(end, (message) => fetches.get(requestOf(message))?.());
  }
  subscribe('http.client.request.start', (message) => (requestOf(message) as ClientRequest).once('close', begin()));
}

/** A driver's query starts nothing that Node could name. It shows only as a write to a socket that has had no reply yet. */
function watchConnections(): void {
  const exchanges = new WeakMap<object, { readonly scope: Scope | undefined; repliedAt: number; tracked: boolean }>();
  intercept(Socket.prototype, 'write', (socket, write) => {
    const scope = scopes.getStore();
    const known = exchanges.get(socket);
    const exchange = known && known.scope === scope ? known : { scope, repliedAt: 0, tracked: false };
    exchanges.set(socket, exchange);
    exchange.repliedAt = Infinity;
    if (known && known !== exchange) known.repliedAt = 0;
    if (!exchange.tracked) {
      exchange.tracked = true;
      scope?.track?.(() => {
        exchange.tracked = socket.readable && monotonicMs() - exchange.repliedAt < QUIET_MS;
        return exchange.tracked;
      });
    }
    return write();
  });
  intercept(Socket.prototype, 'push', (socket, push) => {
    const exchange = exchanges.get(socket);
    if (exchange) exchange.repliedAt = monotonicMs();
    return push();
  });
}
