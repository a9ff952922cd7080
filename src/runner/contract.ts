import type { TraceContext } from '../model/caller.js';
import type { InputChecker } from '../model/input.js';
import type { LogLine, Progress, RunError, Saved } from '../model/run.js';
import type { LoadError } from '../model/task.js';
import type { TaskSpec } from '../model/task-spec.js';

/** One version of a task, ready to run. */
export interface Plugin {
  readonly spec: TaskSpec;
  readonly checker: InputChecker;
  /** Its own source files as one ES module, so that later edits do not reach its runs. */
  readonly code: string;
}

/** The tasks in the plugin folder, kept up to date. */
export interface Catalog {
  /** By task name. Replaced whole on each change. */
  readonly plugins: ReadonlyMap<string, Plugin>;
  readonly errors: readonly LoadError[];
  onChange(listener: () => void): void;
  close(): Promise<void>;
}

/** One attempt of a run. */
export interface Assignment {
  readonly plugin: Plugin;
  readonly runId: string;
  readonly attempt: number;
  /** JSON text, secrets included. */
  readonly input: string;
  /** Values to mask in whatever the run logs, reports, throws or returns. */
  readonly secrets?: readonly string[];
  readonly saved?: Saved;
  /** Counts from the moment that its code starts. */
  readonly timeoutMs?: number;
  /** What earlier attempts spent of the log limit, by `logCost`. */
  readonly logBytes: number;
  /** Give it a runner of its own, whatever its task's isolation. */
  readonly alone: boolean;
  readonly trace?: TraceContext;
}

/** How an attempt ended. It is reported once, and only when the attempt's code has stopped. */
export type Outcome =
  /** `result` is JSON text, absent for undefined. */
  | { readonly kind: 'succeeded'; readonly result?: string }
  /** `final` rules out a retry. */
  | { readonly kind: 'failed'; readonly error: RunError; readonly final: boolean }
  | { readonly kind: 'timed_out'; readonly error: RunError }
  | { readonly kind: 'cancelled' }
  /** It stopped at a checkpoint because `save` told it to. */
  | { readonly kind: 'yielded' }
  /** Its runner crashed, perhaps through its own fault. */
  | { readonly kind: 'crashed'; readonly error: RunError }
  /** It was killed through no fault of its own: for a neighbour, a lapsed lease or a shutdown. */
  | { readonly kind: 'lost'; readonly error: RunError }
  /** Its `run` function was certainly never called. */
  | { readonly kind: 'unstarted' };

/** Hears from one attempt, in order. Nothing follows `end`. */
export interface AttemptListener {
  log(line: LogLine): void;
  progress(progress: Progress): void;
  /** Resolves once `saved`, which replaces what was saved before, is durable. Never rejects. */
  save(saved: Saved): Promise<'continue' | 'yield'>;
  end(outcome: Outcome): void;
}

/** Counts out the room that the runners have now, without taking any. */
export interface Plan {
  /** Whether one more run of a plugin needs a thread that the plan has not given it yet. */
  needsThread(plugin: Plugin, alone: boolean): boolean;
  /**
   * Sets room aside for one run, if there is any. With `ahead`, a run of a task measured to be short may also wait in
   * the runner behind others of its task; it ends `unstarted` if its wait grows long.
   */
  take(plugin: Plugin, options: { readonly alone: boolean; readonly ahead: boolean }): boolean;
}

/** The node's handle on the processes that execute plugin code. */
export interface Runners {
  readonly threads: { readonly busy: number; readonly max: number };
  plan(): Plan;
  /** Never throws, and never calls the listener before it returns. */
  start(assignment: Assignment, listener: AttemptListener): void;
  /** Fires the run's signal, and kills its code after the task's grace. */
  cancel(runId: string): void;
  /**
   * The runners kill themselves at this time on `monotonicMs`, unless it is moved first. Until the first call they
   * have no such deadline.
   */
  leaseUntil(deadline: number): void;
  /** Kills what still runs, which ends as `lost`. Resolves when every outcome is reported and no process is left. */
  close(): Promise<void>;
}
