import { clip } from '../../model/json.js';
import { Allowance } from '../attempt/allowance.js';
import { describeError } from '../attempt/describe-error.js';
import type { Level, Scope } from '../attempt/scope.js';
import type { StrayReport } from '../protocol.js';

/** Sends what belongs to no run to the node's own log, at a bounded rate. */
export function strayScope(task: string, post: (report: StrayReport) => void): Scope {
  const allowance = new Allowance(100, 100);
  const log = (level: Level, message: string): void => {
    if (allowance.take()) post(['stray', task, level, clip(message, 8000)]);
  };
  return {
    log,
    fault(error) {
      const { stack, message } = describeError(error);
      log('error', stack ?? message);
    },
  };
}
