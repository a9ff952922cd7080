import type { Batch } from '../../gen/taskwarden/v1/batch_pb.js';
import { formatNumber } from '../format.js';

/** The items that count against the failure budget. */
export function failuresOf({ counts }: Batch): number {
  return counts ? counts.failed + counts.timedOut + counts.interrupted : 0;
}

/** The most items that may fail, by the tighter of the two limits. */
function allowedFailures({ maxFailures, maxFailureRatio, counts }: Batch): number | undefined {
  // The nudge keeps 0.29 of 100 from rounding down to 28.
  const byRatio = maxFailureRatio === undefined ? Infinity : Math.floor(maxFailureRatio * (counts?.total ?? 0) + 1e-9);
  const allowed = Math.min(maxFailures ?? Infinity, byRatio);
  return allowed === Infinity ? undefined : allowed;
}

export function describeBudget(batch: Batch): string {
  const failures = failuresOf(batch);
  const allowed = allowedFailures(batch);
  if (allowed === undefined) return `${formatNumber(failures)} failed, no limit`;
  return `${formatNumber(failures)} failed, ${formatNumber(allowed)} allowed${failures > allowed ? ': over budget' : ''}`;
}
