import type { NodeView } from '../engine/contract.js';

/** The versions of each task that these nodes have loaded. Tasks and versions are sorted. */
export function versionsByTask(nodes: readonly Pick<NodeView, 'tasks'>[]): [task: string, versions: string[]][] {
  const found = new Map<string, Set<string>>();
  for (const { name, version } of nodes.flatMap(({ tasks }) => tasks)) {
    if (version !== undefined) found.set(name, (found.get(name) ?? new Set<string>()).add(version));
  }
  return [...found.keys()].sort().map((task) => [task, [...(found.get(task) ?? [])].sort()]);
}
