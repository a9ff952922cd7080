import type { LogLine, Progress } from '../model/run.js';
import type { SavedState } from '../model/saved-state.js';
import type { Task } from '../plugin/task.js';
import { Alarm } from '../runner/alarm.js';
import { Attempt } from '../runner/attempt/attempt.js';
import { failureOf } from '../runner/attempt/describe-error.js';
import { captureOutput, scopes } from '../runner/attempt/scope.js';
import type { EngineCalls, Outcome } from '../runner/contract.js';
import { CANCELLED, timedOut } from '../runner/outcomes.js';
import { type Job, type Rules, type StopKind, TEARDOWN_MS } from '../runner/protocol.js';

export interface LocalAttempt {
  readonly outcome: Outcome;
  readonly logs: readonly LogLine[];
  readonly progress?: Progress;
  readonly saved: SavedState;
}

interface Stops {
  readonly interruptAfter?: number;
  readonly signal?: AbortSignal;
}

let underWay = 0;
let releaseOutput: (() => void) | undefined;

/** Makes an attempt as a new thread would, between the task's `setup` and its `teardown`, but in the calling thread. */
export async function runLocally(task: Task, job: Job, rules: Rules, stops: Stops): Promise<LocalAttempt> {
  const unstarted = (outcome: Outcome): LocalAttempt => ({ outcome, logs: [], saved: job.saved ?? { steps: [] } });
  let app: unknown;
  try {
    app = await task.setup?.();
  } catch (error) {
    return unstarted(failureOf(error));
  }
  const made = stops.signal?.aborted ? unstarted(CANCELLED) : await attemptWith(app, task, job, rules, stops);
  if (task.teardown) await tearDown(task, app);
  return made;
}

/** Code that outlasts its grace is left behind, since it cannot be killed. */
async function attemptWith(app: unknown, task: Task, job: Job, rules: Rules, stops: Stops): Promise<LocalAttempt> {
  const { interruptAfter = Infinity, signal } = stops;
  const logs: LogLine[] = [];
  let progress: Progress | undefined;
  let checkpoint = job.saved?.checkpoint;
  const steps = [...(job.saved?.steps ?? [])];
  let saves = 0;
  let stopping = false;
  let alarm: Alarm | undefined;
  let finish: (outcome: Outcome) => void = () => {};
  const finished = new Promise<Outcome>((resolve) => {
    finish = resolve;
  });

  const engine: EngineCalls = {
    save(changes) {
      if (changes.checkpoint !== undefined) checkpoint = changes.checkpoint ?? undefined;
      for (const step of changes.steps) steps.push(step);
      return ++saves >= interruptAfter ? 'yield' : 'continue';
    },
  };
  const attempt = new Attempt(job, rules, {
    log: (line) => logs.push(line),
    progress(report) {
      progress = report;
    },
    call: async (name, ...args) => Reflect.apply(engine[name], engine, args) as never,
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
  const { timeoutMs } = job;

  signal?.addEventListener('abort', cancel);
  if (timeoutMs !== undefined) alarm = Alarm.after(timeoutMs, () => stop('timed_out', timedOut(timeoutMs)));
  if (underWay++ === 0) releaseOutput = captureOutput();
  attempt.start(task, app);
  const outcome = await finished;
  if (--underWay === 0) releaseOutput?.();
  alarm?.cancel();
  signal?.removeEventListener('abort', cancel);
  return { outcome, logs, progress, saved: { checkpoint, steps } };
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
