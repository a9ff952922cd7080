import type { LogLine, Progress } from '../model/run.js';
import type { Task } from '../plugin/task.js';
import { Alarm } from '../runner/alarm.js';
import { Attempt } from '../runner/attempt/attempt.js';
import { failureOf } from '../runner/attempt/describe-error.js';
import { captureOutput, scopes } from '../runner/attempt/scope.js';
import type { Outcome } from '../runner/contract.js';
import { CANCELLED, timedOut } from '../runner/outcomes.js';
import { type Job, type Rules, type StopKind, TEARDOWN_MS } from '../runner/protocol.js';
import type { LocalEngine } from './local-engine.js';

/** A run as far as it has got. */
export interface LocalRun {
  readonly task: Task;
  readonly job: Omit<Job, 'id' | 'attempt' | 'saved'>;
  readonly rules: Rules;
  readonly engine: LocalEngine;
  attempt: number;
  /** These two are of the latest call of `runLocally`. */
  logs: LogLine[];
  progress?: Progress;
}

let underWay = 0;
let releaseOutput: (() => void) | undefined;

/**
 * Continues a run in the calling thread, between the task's `setup` and its `teardown`. A run that parks is continued
 * again, as long as one of its waits can end.
 */
export async function runLocally(run: LocalRun, signal: AbortSignal | undefined): Promise<Outcome> {
  const { task, engine } = run;
  run.attempt++;
  run.logs = [];
  run.progress = undefined;
  let app: unknown;
  try {
    app = await task.setup?.();
  } catch (error) {
    return failureOf(error);
  }
  try {
    for (; !signal?.aborted; run.attempt++) {
      const outcome = await makeAttempt(run, app, signal);
      engine.attemptEnded();
      if (outcome.kind !== 'waiting' || !(await engine.advance(outcome.names, signal))) return outcome;
    }
    return CANCELLED;
  } finally {
    if (task.teardown) await tearDown(task, app);
  }
}

/** Code that outlasts its grace is left behind, since it cannot be killed. */
async function makeAttempt(run: LocalRun, app: unknown, signal: AbortSignal | undefined): Promise<Outcome> {
  const { engine, rules } = run;
  let stopping = false;
  let alarm: Alarm | undefined;
  let finish: (outcome: Outcome) => void = () => {};
  const finished = new Promise<Outcome>((resolve) => {
    finish = resolve;
  });

  const attempt = new Attempt({ ...run.job, id: run.attempt, attempt: run.attempt, saved: engine.saved }, rules, {
    log: (line) => run.logs.push(line),
    progress(report) {
      run.progress = report;
    },
    // Stand-ins must not run in this attempt's scope.
    call: async (name, ...args) => scopes.exit(() => Reflect.apply(engine[name], engine, args)) as never,
    fault: finish,
    end: finish,
    stray: (level, message) => scopes.exit(() => console[level](message)),
  });
  const stop = (kind: StopKind, outcome: Outcome): void => {
    if (stopping) return;
    stopping = true;
    alarm?.cancel();
    alarm = Alarm.after(rules.graceMs, () => finish(outcome));
    attempt.stop(kind);
  };
  const cancel = (): void => stop('cancelled', CANCELLED);
  const { timeoutMs } = run.job;

  signal?.addEventListener('abort', cancel);
  if (timeoutMs !== undefined) alarm = Alarm.after(timeoutMs, () => stop('timed_out', timedOut(timeoutMs)));
  if (underWay++ === 0) releaseOutput = captureOutput();
  attempt.start(run.task, app);
  const outcome = await finished;
  if (--underWay === 0) releaseOutput?.();
  alarm?.cancel();
  signal?.removeEventListener('abort', cancel);
  return outcome;
}

/** As in the service, a teardown that fails or hangs is logged, and does not change the outcome. */
async function tearDown(task: Task, app: unknown): Promise<void> {
  let limit: Alarm | undefined;
  try {
    await new Promise((resolve, reject) => {
      limit = Alarm.after(TEARDOWN_MS, () => reject(new Error(`teardown took more than ${TEARDOWN_MS} ms`)));
      Promise.resolve(task.teardown?.(app)).then(resolve, reject);
    });
  } catch (error) {
    console.error(error);
  }
  limit?.cancel();
}
