import type { LogLine, Progress, Saved } from '../../model/run.js';
import type { Task } from '../../plugin/task.js';
import { Alarm } from '../alarm.js';
import type { Outcome } from '../contract.js';
import { CANCELLED, timedOut } from '../outcomes.js';
import type { Job, Rules, StopKind } from '../protocol.js';
import { Attempt } from './attempt.js';
import { captureOutput, scopes } from './scope.js';

export interface LocalAttempt {
  readonly outcome: Outcome;
  readonly logs: readonly LogLine[];
  readonly progress?: Progress;
  readonly saved: Saved;
}

let underWay = 0;
let releaseOutput: (() => void) | undefined;

/** Makes an attempt in the calling thread. Code that outlasts its grace is left behind, since it cannot be killed. */
export async function runLocally(
  task: Task,
  job: Job,
  rules: Rules,
  { interruptAfter = Infinity, signal }: { readonly interruptAfter?: number; readonly signal?: AbortSignal },
): Promise<LocalAttempt> {
  const logs: LogLine[] = [];
  let progress: Progress | undefined;
  let saved = job.saved ?? {};
  let saves = 0;
  let verdict: Outcome | undefined;
  let alarm: Alarm | undefined;
  let finish: (outcome: Outcome) => void = () => {};
  const finished = new Promise<Outcome>((resolve) => {
    finish = resolve;
  });

  const attempt = new Attempt(job, rules, {
    log: (line) => logs.push(line),
    progress(report) {
      progress = report;
    },
    async save(state) {
      saved = state;
      return ++saves >= interruptAfter ? 'yield' : 'continue';
    },
    fault: finish,
    end: (outcome) => finish(verdict ?? outcome),
    stray: (level, message) => scopes.exit(() => console[level](message)),
  });
  const stop = (kind: StopKind, outcome: Outcome): void => {
    if (verdict) return;
    verdict = outcome;
    alarm?.cancel();
    alarm = Alarm.after(rules.graceMs, () => finish(outcome));
    attempt.stop(kind);
  };
  const cancel = (): void => stop('cancelled', CANCELLED);
  const { timeoutMs } = job;

  if (signal?.aborted) return { outcome: CANCELLED, logs, saved };
  signal?.addEventListener('abort', cancel);
  if (timeoutMs !== undefined) alarm = Alarm.after(timeoutMs, () => stop('timed_out', timedOut(timeoutMs)));
  if (underWay++ === 0) releaseOutput = captureOutput();
  attempt.start(task);
  const outcome = await finished;
  if (--underWay === 0) releaseOutput?.();
  alarm?.cancel();
  signal?.removeEventListener('abort', cancel);
  return { outcome, logs, progress, saved };
}
