import { setTimeout as sleep } from 'node:timers/promises';
import type { StoreReader } from '../../store/store.js';
import type { Feed } from './feed.js';

/** A node that dies while it copies a commit leaves it in parts until another's next transaction. No read waits for that. */
const PATIENCE_MS = 1000;

export interface Sequenced {
  readonly sequence: number;
}

/**
 * Holds a read back until the commits that it saw can be read whole. Otherwise a caller could see a run as finished,
 * and next its task as executing, or a trail that lacks the event.
 */
export async function whenWhole<T>(
  store: StoreReader,
  feed: Feed,
  read: Promise<T>,
  recordsIn: (value: T) => readonly Sequenced[],
): Promise<T> {
  const value = await read;
  const latest = recordsIn(value).reduce((most, { sequence }) => Math.max(most, sequence), 0);
  const deadline = performance.now() + PATIENCE_MS;
  for (let wait = 0; feed.head.lastEvent.sequence < latest && performance.now() < deadline; wait++) {
    if (wait > 0) await sleep(wait);
    feed.advance(await store.head());
  }
  return value;
}
