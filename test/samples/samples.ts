import { join } from 'node:path';
import { toJson } from '@bufbuild/protobuf';
import { type Run, RunSchema } from '../../src/gen/taskwarden/v1/run_pb.js';
import { type NodeOptions, ROOT, startNode, type TestNode } from '../support/node.js';

/** Serves the sample plugins, with none of the settings that a contributor's shell may hold for them. */
export function serveSamples(options: Omit<NodeOptions, 'plugins'> = {}) {
  const env = { DATA_DIR: '', BACKFILL_MONGODB_URL: '', EXPORT_SERVICE_URL: '', ...options.env };
  return startNode({ ...options, env, plugins: join(ROOT, 'plugins') });
}

interface RunJson {
  id: string;
  state: string;
  attempt: number;
  result?: unknown;
  error?: { message: string };
  progress?: { done?: number; total?: number };
}

function plain(run: Run | undefined) {
  return toJson(RunSchema, run as Run) as unknown as RunJson;
}

export async function start(node: TestNode, task: string, input: object, wait = false) {
  return plain((await node.client.startTask({ task, input: input as never, wait })).run);
}

export async function getRun(node: TestNode, runId: string) {
  return plain((await node.client.getRun({ runId })).run);
}

/** Follows a run to its end. */
export async function finish(node: TestNode, runId: string) {
  const log: string[] = [];
  for await (const { update } of node.client.watchStatus({ target: { case: 'runId', value: runId } })) {
    if (update.case === 'log') log.push(update.value.message);
  }
  return { ...(await getRun(node, runId)), log };
}

/** A run's result. Rejects with the message of a run that does not succeed. */
export async function resultOf(node: TestNode, task: string, input: object) {
  const run = await start(node, task, input, true);
  if (run.state !== 'RUN_STATE_SUCCEEDED') throw new Error(run.error?.message);
  return run.result;
}
