import type { TaskContext } from '../../plugin/context.js';
import type { Job, Rules } from '../protocol.js';
import type { Durable } from './durable.js';
import { formatValues, type Level } from './scope.js';
import type { Sleeps } from './sleeps.js';
import { ask, call, map, throttle, wait } from './workflow.js';

/** The parts of an attempt that its context hands work to. */
export interface ContextSource {
  readonly rules: Rules;
  readonly sleeps: Sleeps;
  durable(): Durable;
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
      return this[SOURCE]().sleeps.signal;
    },
  },
  checkpoint: {
    enumerable: true,
    get(this: Sourced) {
      return this[SOURCE]().durable().checkpoints.checkpoint;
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
    files: {
      write: (name) => source.durable().files.write(name),
      read: (file) => source.durable().files.read(file),
      stat: (file) => source.durable().files.stat(file),
    },
    progress: (done, total, message) => source.progress(done, total, message),
    save: (state) => source.durable().checkpoints.save(state),
    step: (name, fn) => source.durable().step(name, fn) as Promise<never>,
    poll: (fn, options) => inMemory(source, source.sleeps.poll(fn, options)) as Promise<never>,
    sleep: (duration) => inMemory(source, source.sleeps.sleep(duration)),
    call: (name, task, input, options) => call(source.durable(), name, task, input, options) as Promise<never>,
    map: (name, task, inputs, options) => map(source.durable(), name, task, inputs, options) as Promise<never>,
    wait: (name, until) => wait(source.durable(), name, until),
    ask: (name, options) => ask(source.durable(), name, options) as Promise<never>,
    throttle: (units) =>
      inMemory(
        source,
        throttle(source.durable(), (ms) => source.sleeps.sleep(ms), units),
      ),
    [SOURCE]: () => source,
  };
  return Object.defineProperties(context, LAZY_MEMBERS) as TaskContext & Sourced;
}

/** Only a resumable run can be parked, so only it needs to know what else it waits for. */
function inMemory<Value>(source: ContextSource, work: Promise<Value>): Promise<Value> {
  return source.rules.resumable ? source.durable().inMemory(work) : work;
}
