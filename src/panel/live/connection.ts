import { Code } from '@connectrpc/connect';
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

let lastContact = serverNow();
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
  let failures = 0;
  let streamFailed = false;
  const recovered = (): void => {
    failures = 0;
    streamFailed = false;
    noteContact();
  };
  while (!signal.aborted) {
    const attempt = new AbortController();
    const scope = AbortSignal.any([signal, attempt.signal]);
    let listed = false;
    try {
      await Promise.all([listTasks(scope), refreshCaller(scope)]);
      listed = true;
      // A node can answer calls and still turn streams away. Then only a stream that lasts ends the outage.
      if (!streamFailed) noteContact();
      await Promise.race([readOnce(feed, scope), heartbeat(scope, recovered)]);
      recovered();
    } catch (error) {
      const failure = failureOf(error);
      if (signal.aborted || endSessionOn(failure)) return;
      streamFailed = listed;
      // One quick failure may be a proxy that cut an idle stream.
      if (++failures > 1 || failure.code === Code.DeadlineExceeded) {
        outage.set({ since: lastContact, message: failure.message });
      }
    } finally {
      attempt.abort();
    }
    await sleep(Math.min(MIN_RETRY_MS * 2 ** failures, MAX_RETRY_MS) * (0.5 + Math.random() / 2), signal);
  }
}

function noteContact(): void {
  lastContact = serverNow();
  outage.set(undefined);
}

async function readOnce(feed: Feed | undefined, signal: AbortSignal): Promise<void> {
  if (!feed) return watchEverything(signal);
  try {
    if ((await feed.read(signal)) === 'finished') giveBack(feed);
  } catch (error) {
    const failure = failureOf(error);
    if (!failure.lasting) throw error;
    feed.refused(failure);
    giveBack(feed);
  }
}

async function heartbeat(signal: AbortSignal, beat: () => void): Promise<void> {
  for (let age = 0; age < STREAM_LIFE_MS; age += HEARTBEAT_MS) {
    await sleep(HEARTBEAT_MS, signal);
    // A change of roles ends the stream, unless it came just before the stream opened.
    await Promise.all([listTasks(signal), refreshCaller(signal)]);
    beat();
  }
}

document.addEventListener('visibilitychange', restart);
addEventListener('online', restart);
