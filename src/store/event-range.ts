import type { EventQuery } from './store.js';

/** Sequences; both exclusive. */
export interface EventRange {
  readonly after: number;
  readonly before: number;
}

export interface Timeline {
  /** The last stored sequence, or 0. */
  last(): Promise<number>;
  /** The first stored event at or after a sequence. */
  from(sequence: number): Promise<{ readonly sequence: number; readonly at: number } | undefined>;
}

/** Times never fall along the trail, so bisection turns them into sequences, and no store pays for an index on time. */
export async function eventRange(query: EventQuery, timeline: Timeline): Promise<EventRange> {
  let after = query.after ?? Number.MIN_SAFE_INTEGER;
  let before = query.before ?? Number.MAX_SAFE_INTEGER;
  if (query.since === undefined && query.until === undefined) return { after, before };

  before = Math.min(before, (await timeline.last()) + 1);
  if (query.since !== undefined) after = (await firstAt(query.since, { after, before }, timeline)) - 1;
  if (query.until !== undefined) before = await firstAt(query.until, { after, before }, timeline);
  return { after, before };
}

/** The sequence in a range that parts the events before a time from the rest. */
async function firstAt(time: number, range: EventRange, timeline: Timeline): Promise<number> {
  let low = Math.max(range.after + 1, 1);
  let high = range.before;
  while (low < high) {
    const middle = low + Math.floor((high - low) / 2);
    const event = await timeline.from(middle);
    if (event && event.at < time) low = Math.min(Math.floor(event.sequence) + 1, high);
    else high = middle;
  }
  return low;
}
