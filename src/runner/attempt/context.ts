import type { TaskContext } from '../../plugin/context.js';
import type { Job } from '../protocol.js';
import type { Checkpoints } from './checkpoints.js';
import { formatValues, type Level } from './scope.js';
import type { Waits } from './waits.js';

/** The parts of an attempt that its context hands work to. */
export interface ContextSource {
  readonly waits: Waits;
  checkpoints(): Checkpoints;
  log(level: Level, message: string): void;
  progress: TaskContext['progress'];
}

const SOURCE = Symbol('source');

interface Sourced {
  readonly [SOURCE]: () => ContextSource;
}

/** Shared by all contexts: getters made anew for each cost more than the rest of a short run. */
const LAZY_MEMBERS: PropertyDescriptorMap = {
  signal: {
    enumerable: true,
    get(this: Sourced) {
      return this[SOURCE]().waits.signal;
    },
  },
  checkpoint: {
    enumerable: true,
    get(this: Sourced) {
      return this[SOURCE]().checkpoints().checkpoint;
    },
  },
};

/** Every member is the object's own and needs no `this`, so authors may destructure or spread it. */
export function createContext(job: Job, app: unknown, source: ContextSource): TaskContext {
  const context: Omit<TaskContext, 'signal' | 'checkpoint'> & Sourced = {
    runId: job.runId,
    task: job.facts.task,
    actor: job.facts.actor,
    reason: job.facts.reason,
    labels: job.facts.labels,
    app,
    attempt: job.attempt,
    traceparent: job.trace?.traceparent,
    log: {
      info: (...values) => source.log('info', formatValues(values)),
      warn: (...values) => source.log('warn', formatValues(values)),
      error: (...values) => source.log('error', formatValues(values)),
    },
    progress: (done, total, message) => source.progress(done, total, message),
    save: (state) => source.checkpoints().save(state),
    step: (name, fn) => source.checkpoints().step(name, fn) as Promise<never>,
    poll: (fn, options) => source.waits.poll(fn, options) as Promise<never>,
    sleep: (duration) => source.waits.sleep(duration),
    [SOURCE]: () => source,
  };
  return Object.defineProperties(context, LAZY_MEMBERS) as TaskContext & Sourced;
}
