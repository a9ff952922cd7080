import { timestampMs } from '@bufbuild/protobuf/wkt';
import { type Run, RunState } from '../../gen/taskwarden/v1/run_pb.js';
import { spanMs } from '../format.js';

export interface Day {
  readonly start: Date;
  readonly end: Date;
  readonly succeeded: number;
  /** Failed, timed out or interrupted. */
  readonly failed: number;
  readonly cancelled: number;
  /** Of the runs that succeeded. */
  readonly medianMs: number | undefined;
}

/** Local midnight, some days before today's. */
export function midnight(nowMs: number, daysAgo: number): Date {
  const now = new Date(nowMs);
  return new Date(now.getFullYear(), now.getMonth(), now.getDate() - daysAgo);
}

/** The finished runs by the local day on which they were accepted, oldest day first. */
export function byDay(runs: readonly Run[], nowMs: number, days: number): Day[] {
  return Array.from({ length: days }, (_, index) => {
    const [start, end] = [midnight(nowMs, days - 1 - index), midnight(nowMs, days - 2 - index)];
    const own = runs.filter(
      ({ createdAt, finishedAt }) =>
        finishedAt && createdAt && timestampMs(createdAt) >= +start && timestampMs(createdAt) < +end,
    );
    const succeeded = own.filter(({ state }) => state === RunState.SUCCEEDED);
    const cancelled = own.filter(({ state }) => state === RunState.CANCELLED).length;
    const durations = succeeded.flatMap((run) => spanMs(run.startedAt, run.finishedAt) ?? []).sort((a, b) => a - b);
    const medianMs = durations[Math.ceil(durations.length / 2) - 1];
    return {
      start,
      end,
      succeeded: succeeded.length,
      failed: own.length - succeeded.length - cancelled,
      cancelled,
      medianMs,
    };
  });
}
