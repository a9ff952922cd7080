import type { NodeView } from '../../engine/contract.js';
import { timestamp } from '../messages/time.js';
import type { Handlers } from './handler.js';

export const nodeHandlers: Pick<Handlers, 'listNodes'> = {
  async listNodes(_request, { engine, permit }) {
    permit.anyTask();
    const nodes = (await engine.listNodes())
      .map(({ running, startedAt, tasks, ...node }) => ({
        ...node,
        runningCount: running,
        startedAt: timestamp(startedAt),
        tasks: tasks.filter(({ name }) => permit.sees(name)).sort((a, b) => (a.name < b.name ? -1 : 1)),
        answering: node.id === engine.nodeId,
      }))
      .sort((a, b) => (a.id < b.id ? -1 : 1));
    // An endpoint belongs to no one task, so no task pattern grants sight of it.
    const endpoints = (permit.limited ? [] : await engine.listEndpoints()).map((endpoint) => ({
      name: endpoint.name,
      node: endpoint.node,
      deliveredCount: BigInt(endpoint.delivered),
      failedAttemptCount: BigInt(endpoint.failedAttempts),
      retryingCount: endpoint.retrying,
      lastDeliveredAt: timestamp(endpoint.lastDeliveredAt),
      failingSince: timestamp(endpoint.failingSince),
      lastError: endpoint.lastError,
    }));
    return { nodes, skew: skewAmong(nodes.filter(({ live }) => live)), endpoints };
  },
};

function skewAmong(nodes: readonly Pick<NodeView, 'tasks'>[]): { task: string; versions: string[] }[] {
  const found = new Map<string, Set<string>>();
  for (const { name, version } of nodes.flatMap(({ tasks }) => tasks)) {
    found.set(name, (found.get(name) ?? new Set<string>()).add(version));
  }
  return [...found]
    .filter(([, versions]) => versions.size > 1)
    .map(([task, versions]) => ({ task, versions: [...versions].sort() }))
    .sort((a, b) => (a.task < b.task ? -1 : 1));
}
