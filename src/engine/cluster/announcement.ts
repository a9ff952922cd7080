import { isDeepStrictEqual } from 'node:util';
import type { Member } from '../../model/head.js';
import { type Manifest, manifestKey, readVersions, versionsKey } from '../deployment/deployment.js';
import { type VersionRecord, versionId } from '../deployment/task-version.js';
import type { EngineOptions } from '../options.js';
import type { Transaction } from '../transaction/transaction.js';

/** This many versions of a task stay known after they are gone, for the sake of the runs that they accepted. */
const MAX_RETIRED_VERSIONS = 10;

/** Makes this node a member, if it is none, and tells the others what it has loaded, if that has changed. */
export async function announce(tx: Transaction, options: EngineOptions): Promise<void> {
  const { catalog, release, threads, leaseMs } = options;
  const { plugins } = catalog;
  const { deployment, node } = tx;
  const member = tx.head.nodes.find(({ id }) => id === node);
  const announced = deployment.records.manifests.get(node);
  if (announced && plugins === deployment.plugins) return;

  const specs = new Map([...plugins.values()].map(({ spec }) => [versionId(spec), spec]));
  const startedAt = announced?.startedAt ?? tx.now;
  const manifest: Manifest = { release, threads, startedAt, tasks: [...specs].map(([id, { name }]) => [name, id]) };
  if (isDeepStrictEqual(manifest, announced)) {
    tx.deployment = deployment.with(deployment.deployedIn, deployment.records, plugins);
    return;
  }
  const manifests = new Map(deployment.records.manifests).set(node, manifest);
  const versions = new Map(deployment.records.versions);
  const unread = [...plugins.keys()].filter((name) => !versions.has(name));
  for (const [name, records] of await readVersions(tx.store, tx.keyring, unread)) versions.set(name, records);
  const [wasLive, isLive] = [liveIds(deployment.records.manifests), liveIds(manifests)];
  for (const [id, spec] of specs) {
    if (wasLive.has(id) && versions.get(spec.name)?.some((record) => record.id === id)) continue;
    const others = recent(versions.get(spec.name) ?? [], isLive).filter((record) => record.id !== id);
    const records = [{ id, since: tx.head.commit, spec }, ...others];
    versions.set(spec.name, records);
    tx.writeMetadata(versionsKey(spec.name), tx.keyring.seal(JSON.stringify(records)));
  }
  tx.writeMetadata(manifestKey(node), JSON.stringify(manifest));

  const leases = [...specs.values()].map((spec) => spec.leaseMs ?? leaseMs);
  const shortest = Math.min(member?.shortestLeaseMs ?? leaseMs, ...leases);
  const shortestLeaseMs = shortest < leaseMs ? shortest : undefined;
  const joined: Member = { id: node, leaseMs, shortestLeaseMs, signalledIn: member?.signalledIn };
  tx.head.nodes = [...tx.head.nodes.filter(({ id }) => id !== node), joined];
  tx.head.deployedIn = tx.head.commit;
  tx.deployment = deployment.with(tx.head.commit, { manifests, versions }, plugins);
}

/** Ends a node's part in the deployment. A node that has lapsed stays a member until its last run is recovered. */
export function withdraw(tx: Transaction, node: string, how: 'lapse' | 'remove'): void {
  const { nodes } = tx.head;
  const { records } = tx.deployment;
  if (!nodes.some(({ id }) => id === node)) return;
  tx.head.nodes =
    how === 'remove'
      ? nodes.filter(({ id }) => id !== node)
      : nodes.map((member) => (member.id === node ? { ...member, lapsed: true } : member));
  const manifests = new Map(records.manifests);
  manifests.delete(node);
  tx.writeMetadata(manifestKey(node), undefined);
  tx.head.deployedIn = tx.head.commit;
  tx.deployment = tx.deployment.with(tx.head.commit, { ...records, manifests });
}

function liveIds(manifests: ReadonlyMap<string, Manifest>): Set<string> {
  return new Set([...manifests.values()].flatMap(({ tasks }) => tasks.map(([, id]) => id)));
}

function recent(records: readonly VersionRecord[], live: ReadonlySet<string>): VersionRecord[] {
  const retired = records.filter(({ id }) => !live.has(id));
  return [...records.filter(({ id }) => live.has(id)), ...retired.slice(0, MAX_RETIRED_VERSIONS)];
}
