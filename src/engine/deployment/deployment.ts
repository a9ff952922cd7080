/**
 * Every node announces the versions of the tasks that it has loaded, with their schemas and options. So any node can
 * list and accept any task, and all decide by the same rules while a deploy is under way.
 *
 * The store holds two kinds of metadata for this: a manifest for each node, and a list of versions for each task. The
 * head names the last commit that changed any of them, and a node reads them again only when that number changes.
 */
import type { Head } from '../../model/head.js';
import type { Limits } from '../../model/limits.js';
import type { Plugin } from '../../runner/contract.js';
import type { StoreReader } from '../../store/store.js';
import { DeployedTask } from './deployed-task.js';
import type { Keyring } from './keyring.js';
import { TaskVersion, type VersionRecord } from './task-version.js';

export interface Manifest {
  readonly release: string;
  readonly threads: number;
  readonly startedAt: number;
  /** The name of each task, and the id of its version. */
  readonly tasks: readonly (readonly [name: string, versionId: string])[];
}

export const manifestKey = (node: string): string => `node ${node}`;
export const versionsKey = (task: string): string => `task ${task}`;

export interface DeploymentRecords {
  /** Those of the live nodes, by their ids. */
  readonly manifests: ReadonlyMap<string, Manifest>;
  readonly versions: ReadonlyMap<string, readonly VersionRecord[]>;
}

/** Which versions of which tasks are live, as of one commit. */
export class Deployment {
  /** Sorted by name. */
  readonly tasks: ReadonlyMap<string, DeployedTask>;
  readonly scheduled: readonly DeployedTask[];
  private readonly versionsById = new Map<string, TaskVersion>();

  /** @param plugins What this node has announced, and may therefore execute. */
  constructor(
    readonly deployedIn: number | undefined,
    readonly records: DeploymentRecords,
    readonly plugins: ReadonlyMap<string, Plugin>,
    private readonly limits: Limits,
    earlier?: Deployment,
  ) {
    const liveIds = new Set([...records.manifests.values()].flatMap(({ tasks }) => tasks.map(([, id]) => id)));
    const tasks = new Map<string, DeployedTask>();
    for (const name of [...records.versions.keys()].sort()) {
      const plugin = plugins.get(name);
      const known = (records.versions.get(name) ?? [])
        .toSorted((a, b) => b.since - a.since)
        .map(({ id, spec }) => {
          const checker = plugin?.spec === spec ? plugin.checker : undefined;
          return earlier?.versionsById.get(id) ?? new TaskVersion(id, spec, limits, checker);
        });
      for (const version of known) this.versionsById.set(version.id, version);
      const [newest, ...older] = known.filter(({ id }) => liveIds.has(id));
      if (newest) tasks.set(name, new DeployedTask([newest, ...older], known));
    }
    this.tasks = tasks;
    this.scheduled = [...tasks.values()].filter(({ policy }) => policy.schedules?.length);
  }

  static empty(limits: Limits): Deployment {
    return new Deployment(undefined, { manifests: new Map(), versions: new Map() }, new Map(), limits);
  }

  with(deployedIn: number | undefined, records: DeploymentRecords, plugins = this.plugins): Deployment {
    return new Deployment(deployedIn, records, plugins, this.limits, this);
  }

  /** The deployment of a head: this one, unless another node has changed it. */
  async at(head: Head, store: StoreReader, keyring: Keyring): Promise<Deployment> {
    if (head.deployedIn === this.deployedIn) return this;
    const nodes = head.nodes.filter(({ lapsed }) => !lapsed).map(({ id }) => id);
    const stored = await store.metadata(nodes.map(manifestKey));
    const manifests = new Map<string, Manifest>();
    for (const node of nodes) {
      const text = stored.get(manifestKey(node));
      if (text !== undefined) manifests.set(node, JSON.parse(text));
    }
    const names = new Set([...manifests.values()].flatMap(({ tasks }) => tasks.map(([name]) => name)));
    return this.with(head.deployedIn, { manifests, versions: await readVersions(store, keyring, [...names]) });
  }
}

/** A spec can hold secrets, in its defaults and its schedule's input, so the lists are sealed. */
export async function readVersions(
  store: StoreReader,
  keyring: Keyring,
  tasks: readonly string[],
): Promise<Map<string, readonly VersionRecord[]>> {
  const stored = await store.metadata(tasks.map(versionsKey));
  return new Map(
    tasks.map((task) => {
      const text = stored.get(versionsKey(task));
      return [task, text !== undefined && keyring.canUnseal(text) ? JSON.parse(keyring.unseal(text)) : []];
    }),
  );
}
