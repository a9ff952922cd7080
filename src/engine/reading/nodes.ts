import type { Head } from '../../model/head.js';
import type { Run } from '../../model/run.js';
import type { NodeView } from '../contract.js';
import type { Deployment } from '../deployment/deployment.js';
import type { ReadableRuns } from '../transaction/readable-runs.js';
import { allPages } from '../transaction/working-set.js';

export async function listNodes(readable: ReadableRuns, head: Head, deployment: Deployment): Promise<NodeView[]> {
  const running = await allPages((beforeId) => readable.listRuns({ states: ['running'], beforeId, limit: 1000 }));
  const threadOf = ({ id, task, version }: Run): string =>
    deployment.tasks.get(task)?.version(version)?.spec.isolation === 'shared' ? `${task} ${version}` : id;
  const views = head.nodes.map(({ id }): NodeView => {
    const manifest = deployment.records.manifests.get(id);
    const runs = running.filter(({ node }) => node === id);
    const tasks = (manifest?.tasks ?? []).map(([name, versionId]) => {
      const version = deployment.tasks.get(name)?.live.find((each) => each.id === versionId);
      return { name, version: version?.spec.version ?? '' };
    });
    return {
      id,
      live: manifest !== undefined,
      release: manifest?.release ?? '',
      threads: manifest?.threads ?? 0,
      startedAt: manifest?.startedAt,
      busyThreads: new Set(runs.map(threadOf)).size,
      running: runs.length,
      tasks,
    };
  });
  return views.sort((a, b) => (a.id < b.id ? -1 : 1));
}
