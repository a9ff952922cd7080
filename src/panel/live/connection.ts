import { useEffect } from 'preact/hooks';
import { type Failure, failureOf } from '../api/failure.js';
import { endSessionOn, refreshCaller } from '../api/session.js';
import { serverNow } from './clock.js';
import { Observable } from './observable.js';
import { forgetOverview, listTasks, watchEverything } from './overview.js';
import { sleep } from './pacing.js';

const HEARTBEAT_MS = 5000;
/** A stream that died without a word looks like a quiet one, so none is trusted for longer than this. */
const STREAM_LIFE_MS = 60_000;
const MIN_RETRY_MS = 250;
const MAX_RETRY_MS = 4000;

/** A stream that a page needs. `read` is called again, and must continue where it stopped, until it has finished. */
export interface Feed {
  read(signal: AbortSignal): Promise<'finished' | 'unfinished'>;
  /** The server refused the stream for good. */
  refused(failure: Failure): void;
}

export interface Outage {
  readonly since: number;
  readonly message: string;
}

export const outage = new Observable<Outage | undefined>(undefined);

let wanted = false;
let borrower: Feed | undefined;
let current: AbortController | undefined;

/** Holds the tab's one stream, which watches everything unless a page has borrowed it. Returns how to let go. */
export function connect(): () => void {
  wanted = true;
  restart();
  return () => {
    wanted = false;
    restart();
    forgetOverview();
    outage.set(undefined);
  };
}

/** Borrows the stream until the feed has finished or the component is gone. */
export function useFeed(feed: Feed): void {
  useEffect(() => {
    borrower = feed;
    restart();
    return () => giveBack(feed);
  }, [feed]);
}

export function restart(): void {
  current?.abort();
  current = new AbortController();
  // Browsers allow six connections to a host, so the streams of hidden tabs would starve the visible one.
  if (wanted && !document.hidden) void stayConnected(borrower, current.signal);
}

function giveBack(feed: Feed): void {
  if (borrower !== feed) return;
  borrower = undefined;
  restart();
}

async function stayConnected(feed: Feed | undefined, signal: AbortSignal): Promise<void> {
  let delayMs = MIN_RETRY_MS;
  while (!signal.aborted) {
    const attempt = new AbortController();
    const scope = AbortSignal.any([signal, attempt.signal]);
    try {
      await Promise.all([listTasks(scope), refreshCaller(scope)]);
      outage.set(undefined);
      await Promise.race([readOnce(feed, scope), heartbeat(scope)]);
      delayMs = MIN_RETRY_MS;
    } catch (error) {
      if (signal.aborted) return;
      const failure = failureOf(error);
      if (endSessionOn(failure)) return;
      // One failure may be a proxy that cut an idle stream. It is an outage if the next try fails too.
      if (delayMs > MIN_RETRY_MS) outage.set({ since: outage.value?.since ?? serverNow(), message: failure.message });
      delayMs = Math.min(delayMs * 2, MAX_RETRY_MS);
    } finally {
      attempt.abort();
    }
    await sleep(delayMs * (0.5 + Math.random() / 2), signal);
  }
}

async function readOnce(feed: Feed | undefined, signal: AbortSignal): Promise<void> {
  const openedAt = performance.now();
  try {
    if (!feed) await watchEverything(signal);
    else if ((await feed.read(signal)) === 'finished') giveBack(feed);
  } catch (error) {
    const failure = failureOf(error);
    if (feed && failure.lasting) {
      feed.refused(failure);
      giveBack(feed);
    } else if (performance.now() - openedAt < HEARTBEAT_MS) {
      throw error;
    }
  }
}

async function heartbeat(signal: AbortSignal): Promise<void> {
  for (let age = HEARTBEAT_MS; age < STREAM_LIFE_MS; age += HEARTBEAT_MS) {
    await sleep(HEARTBEAT_MS, signal);
    await listTasks(signal);
  }
}

document.addEventListener('visibilitychange', restart);
addEventListener('online', restart);
