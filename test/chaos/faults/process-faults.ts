import { execFile } from 'node:child_process';
import { statSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { monotonicMs } from '../../../src/model/clock.js';
import type { Member } from '../member.js';
import { type Fault, type FaultContext, outageMs, pastLeaseMs } from './fault.js';

const RUNNER_PATIENCE_MS = 10_000;
/** Longer than a node waits for a silent runner. */
const LONG_FREEZE_MS = 10_000;
/** A runner that starts under the limit inherits it, and must still be able to write its ledger. */
const LEAST_FILE_LIMIT = 256 * 1024;

const FAULTS: Omit<Fault, 'group' | 'harms'>[] = [
  { name: 'kill-node', weight: 2, inject: ({ member }) => restart(member, 'SIGKILL') },
  { name: 'terminate-node', inject: ({ member }) => restart(member, 'SIGTERM') },
  { name: 'freeze-node', inject: (context) => freeze(context, [context.member.pid as number], outageMs(context)) },
  {
    name: 'freeze-node-and-runners',
    inject: onRunners((context, runners) =>
      freeze(context, [context.member.pid as number, ...runners], outageMs(context)),
    ),
  },
  {
    name: 'kill-runner',
    weight: 3,
    inject: onRunners(async ({ cluster, random }, runners) =>
      cluster.processes.signal(random.pick(runners), 'SIGKILL'),
    ),
  },
  {
    name: 'terminate-node-and-runners',
    inject: onRunners(({ cluster, member }, runners) => {
      for (const pid of runners) cluster.processes.signal(pid, 'SIGTERM');
      return restart(member, 'SIGTERM');
    }),
  },
  {
    name: 'freeze-runners',
    inject: onRunners((context, runners) =>
      freeze(context, runners, context.random.chance(0.25) ? LONG_FREEZE_MS : context.random.between(500, 5000)),
    ),
  },
  { name: 'cut-link', store: 'mongo', inject: (context) => context.member.failLink('cut', outageMs(context)) },
  {
    name: 'black-hole-link',
    store: 'mongo',
    inject: (context) => context.member.failLink('blackHole', outageMs(context)),
  },
  {
    name: 'drop-replies',
    store: 'mongo',
    inject: (context) => context.member.failLink('dropReplies', outageMs(context)),
  },
  {
    name: 'cut-link-and-freeze-runners',
    store: 'mongo',
    inject: onRunners((context, runners) => {
      const ms = pastLeaseMs(context);
      // The node is back, with a new lease, before its runners wake.
      return Promise.all([
        context.member.failLink('cut', ms),
        freeze(context, runners, ms + context.random.between(0, 2000)),
      ]);
    }),
  },
  {
    name: 'full-disk',
    store: 'sqlite',
    async inject(context) {
      await limitFiles(context);
      const { cluster, member } = context;
      await setFileLimit(member.pid as number, 'unlimited');
      // A child may end before its limit is lifted.
      const children = cluster.processes.childrenOf(member.pid as number);
      await Promise.allSettled(children.map(({ pid }) => setFileLimit(pid, 'unlimited')));
    },
  },
  {
    name: 'full-disk-then-kill-node',
    store: 'sqlite',
    async inject(context) {
      await limitFiles(context);
      await restart(context.member, 'SIGKILL');
    },
  },
];

/** The faults of one node: of its process, its runners, or its way to the store. */
export const PROCESS_FAULTS: readonly Fault[] = FAULTS.map((fault) => ({
  ...fault,
  group: 'process',
  harms: 'its node',
}));

async function restart(member: Member, signal: 'SIGKILL' | 'SIGTERM'): Promise<void> {
  await member.stop(signal);
  await member.start();
}

/** A node starts its runners on demand, so one that has just started may have none yet. */
function onRunners(inject: (context: FaultContext, runners: number[]) => Promise<unknown>): Fault['inject'] {
  return async (context) => {
    for (const began = Date.now(); Date.now() - began < RUNNER_PATIENCE_MS; await sleep(200)) {
      const children = context.cluster.processes.childrenOf(context.member.pid as number);
      const runners = children.filter(({ command }) => command.includes('runner/child/main.js')).map(({ pid }) => pid);
      if (runners.length > 0) return inject(context, runners);
    }
    return false;
  };
}

async function freeze(
  { cluster, member, random, evidence }: FaultContext,
  pids: number[],
  ms: number,
): Promise<boolean> {
  const frozen = pids.filter((pid) => cluster.processes.signal(pid, 'SIGSTOP'));
  await sleep(ms);
  // On SQLite nobody can take over from a frozen node, so nothing is excused.
  const mayOverrun = cluster.mongo && frozen.includes(member.pid as number);
  for (const pid of random.shuffled(frozen)) {
    if (mayOverrun) evidence.thaws.push({ pid, at: monotonicMs() });
    cluster.processes.signal(pid, 'SIGCONT');
  }
  return frozen.length > 0;
}

/** The limit is on the node's own process, and is the size of the smaller of the database and its log. */
async function limitFiles(context: FaultContext): Promise<void> {
  const { cluster, member } = context;
  const sizes = [cluster.store, `${cluster.store}-wal`].map((file) => statSync(file).size);
  await setFileLimit(member.pid as number, Math.max(Math.min(...sizes), LEAST_FILE_LIMIT));
  await sleep(1000 + outageMs(context));
}

function setFileLimit(pid: number, bytes: number | 'unlimited'): Promise<unknown> {
  return promisify(execFile)('prlimit', ['--pid', `${pid}`, `--fsize=${bytes}:`]);
}
