import type { JsonObject } from '../model/json.js';
import { DEFAULT_LIMITS } from '../model/limits.js';
import { secretTexts } from '../model/secrets.js';
import { MAX_DEPTH } from '../model/waits.js';
import type { TaskContext } from '../plugin/context.js';
import type { Task } from '../plugin/task.js';
import type { Plugin, RunFacts } from '../runner/contract.js';
import { makePlugin } from '../runner/load/make-plugin.js';
import { readSpec } from '../runner/load/spec.js';
import type { ChildEnding, Children } from './children.js';
import { LocalEngine, type People } from './local-engine.js';
import { type LocalRun, runLocally } from './run-locally.js';

/** Its `run` is a method, whose parameters are compared loosely, so that a stand-in may type its own input. */
interface Runnable {
  run(input: Record<string, unknown>, ctx: TaskContext): unknown;
}

/** A task's definition, or only its `run` function. */
export type StandIn = Runnable | Runnable['run'];

/** What a run and all its descendants share. */
export interface Family extends People {
  readonly standIns: Readonly<Record<string, StandIn>>;
  /** By the name of the stand-in. A map would otherwise compile its schema for each item. */
  readonly plugins: Map<string, Promise<CheckedTask>>;
  signal?: AbortSignal;
}

export interface CheckedTask extends Pick<Plugin, 'spec' | 'checker'> {
  readonly task: Task;
}

export interface RunRequest {
  readonly input: unknown;
  readonly facts: Omit<RunFacts, 'task'>;
  readonly checkpoint?: unknown;
  readonly depth: number;
}

export async function checkTask(task: Task, name = 'task'): Promise<CheckedTask> {
  return { task, ...makePlugin(await readSpec(task, `${name}.ts`, 'test'), undefined, DEFAULT_LIMITS) };
}

/** Admits a run as the service would, and throws where that would refuse it. `shownInput` has its secrets masked. */
export function prepareRun(
  { task, spec, checker }: CheckedTask,
  request: RunRequest,
  family: Family,
): LocalRun & { readonly shownInput: string } {
  const checked = checker.check(JSON.parse(JSON.stringify(request.input ?? {})) as JsonObject);
  const input = checked.secretInput ?? checked.input;
  const secrets = secretTexts(JSON.parse(input), JSON.parse(checked.input));
  const runId = `test-${crypto.randomUUID()}`;
  const facts = { ...request.facts, task: spec.name };
  return {
    task,
    job: { runId, input, facts, secrets, logBytes: 0, timeoutMs: spec.timeoutMs },
    // Nothing can be killed here, which is also the lot of a run on a shared thread.
    rules: { isolation: 'shared', graceMs: spec.graceMs, resumable: spec.resumable, limits: DEFAULT_LIMITS },
    engine: new LocalEngine(runId, JSON.stringify(request.checkpoint), childrenOf(request, family), family),
    attempt: 0,
    logs: [],
    shownInput: checked.input,
  };
}

function childrenOf(parent: RunRequest, family: Family): Children {
  return async (name, input, labels) => {
    if (parent.depth >= MAX_DEPTH) throw new Error(`Runs may call each other ${MAX_DEPTH} deep, and no deeper`);
    const facts = { ...parent.facts, labels: { ...parent.facts.labels, ...labels } };
    const run = prepareRun(await standInFor(name, family), { input, facts, depth: parent.depth + 1 }, family);
    return async (): Promise<ChildEnding> => {
      const outcome = await runLocally(run, family.signal);
      const ending = { runId: run.job.runId, input: run.shownInput };
      if (outcome.kind === 'succeeded') return { ...ending, state: outcome.kind, result: outcome.result };
      if (outcome.kind === 'failed' || outcome.kind === 'timed_out')
        return { ...ending, state: outcome.kind, error: outcome.error };
      if (outcome.kind !== 'waiting') return { ...ending, state: 'cancelled' };
      throw new Error(
        `A child run of ${name} waits for an answer to "${outcome.names.join('", "')}": add it to answers`,
      );
    };
  };
}

function standInFor(name: string, { standIns, plugins }: Family): Promise<CheckedTask> {
  const standIn = Object.hasOwn(standIns, name) ? standIns[name] : undefined;
  if (!standIn) throw new Error(`There is no task "${name}" in this test: add a stand-in for it to children`);
  const task = typeof standIn === 'function' ? { run: standIn } : standIn;
  const checked = plugins.get(name) ?? checkTask(task as Task, name);
  plugins.set(name, checked);
  return checked;
}
