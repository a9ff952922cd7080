import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { monotonicMs } from '../../../src/model/clock.js';
import type { Member } from '../member.js';
import type { Fault, FaultContext } from './fault.js';

const ABSENT_MS = 1500;
const RELOAD_MS = 1500;
const CONFIRM_TRIES = 5;

const deployment = { group: 'plugins', harms: 'no node', weight: 2 } as const;

/** Each leaves every node on version 1 again. */
export const PLUGIN_FAULTS: readonly Fault[] = [
  {
    ...deployment,
    name: 'deploy-dry-run',
    async inject(context) {
      await roll(context, 'cleanup', 2);
      await roll(context, 'cleanup', 1);
    },
  },
  {
    ...deployment,
    name: 'deploy-approval',
    async inject(context) {
      const { member, evidence } = context;
      member.plugins.write('refund', 2);
      const { id: node } = member;
      const isLive = await confirmApproval(member);
      const from = monotonicMs();
      await sleep(RELOAD_MS);
      await roll(context, 'refund', 2);
      await roll(context, 'refund', 3);
      if (isLive && node) evidence.approvalPeriods.push({ node, from, to: monotonicMs() });
      await roll(context, 'refund', 1);
    },
  },
  {
    ...deployment,
    name: 'absent-plugin',
    weight: 1,
    async inject({ cluster }) {
      for (const { plugins } of cluster.members) plugins.remove('cleanup');
      await sleep(ABSENT_MS);
      for (const { plugins } of cluster.members) plugins.write('cleanup', 1);
      await sleep(RELOAD_MS);
    },
  },
];

/** Gives the version to one node after another. */
async function roll({ cluster, random }: FaultContext, task: string, version: number): Promise<void> {
  for (const { plugins } of random.shuffled(cluster.members)) {
    plugins.write(task, version);
    await sleep(random.between(RELOAD_MS, 2 * RELOAD_MS) / Math.min(cluster.members.length, 2));
  }
}

/** Once the node has stored a run that waits for approval, its version is live, and every other node can know that. */
async function confirmApproval(member: Member): Promise<boolean> {
  for (let tries = 0; tries < CONFIRM_TRIES; tries++) {
    await sleep(RELOAD_MS);
    const signal = AbortSignal.timeout(RELOAD_MS);
    // Another fault may have taken the node or its store away.
    const answer = await member.clients?.operator.startTask('refund', { id: randomUUID() }, { signal }).catch(() => {});
    if (answer?.run.state === 'awaiting_approval') return true;
  }
  return false;
}
