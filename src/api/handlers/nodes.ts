import { versionsByTask } from '../version-skew.js';
import type { Handlers } from './handler.js';

export const nodeHandlers: Pick<Handlers, 'listNodes'> = {
  async listNodes(_request, { engine, permit }) {
    permit.anyTask();
    const nodes = (await engine.listNodes())
      .map((node) => ({
        id: node.id,
        release: node.release,
        threads: node.threads,
        busyThreads: node.busyThreads,
        runningCount: node.runs,
        tasks: node.tasks.filter(({ name }) => permit.sees(name)).sort((a, b) => (a.name < b.name ? -1 : 1)),
        answering: node.id === engine.nodeId,
      }))
      .sort((a, b) => (a.id < b.id ? -1 : 1));
    const skew = versionsByTask(nodes).flatMap(([task, versions]) => (versions.length > 1 ? [{ task, versions }] : []));
    return { nodes, skew };
  },
};
