import { execFile } from 'node:child_process';
import { statSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { monotonicMs } from '../../../src/model/clock.js';
import type { Mongo } from '../../support/mongo.js';
import type { Fault as LinkFault } from '../../support/proxy.js';
import type { Cluster, StoreKind } from '../cluster.js';
import type { Evidence } from '../evidence.js';
import type { Member } from '../member.js';
import type { Random } from '../random.js';

const RUNNER_PATIENCE_MS = 10_000;
/** Longer than a node waits for a silent runner. */
const LONG_FREEZE_MS = 10_000;
/** A runner that starts under the limit inherits it, and must still be able to write its ledger. */
const LEAST_FILE_LIMIT = 256 * 1024;

export interface Strike {
  readonly cluster: Cluster;
  readonly member: Member;
  readonly random: Random;
  readonly thaws: Evidence['thaws'];
}

/** Does its harm and undoes it. Resolves to false if it found nothing to harm. */
export type Fault = (strike: Strike) => Promise<unknown>;

const PROCESS_FAULTS: Record<string, Fault> = {
  'kill node': ({ member }) => restart(member, 'SIGKILL'),
  'terminate node': ({ member }) => restart(member, 'SIGTERM'),
  'freeze node': (strike) => freeze(strike, [strike.member.pid as number], outageMs(strike)),
  'freeze node and runners': onRunners((strike, runners) =>
    freeze(strike, [strike.member.pid as number, ...runners], outageMs(strike)),
  ),
  'kill runner': onRunners(async ({ cluster, random }, runners) =>
    cluster.processes.signal(random.pick(runners), 'SIGKILL'),
  ),
  'terminate node and runners': onRunners(({ cluster, member }, runners) => {
    for (const pid of runners) cluster.processes.signal(pid, 'SIGTERM');
    return restart(member, 'SIGTERM');
  }),
  'freeze runners': onRunners((strike, runners) =>
    freeze(strike, runners, strike.random.chance(0.15) ? LONG_FREEZE_MS : outageMs(strike)),
  ),
};

/** A name that ends in `primary` marks a fault of the replica set, which takes one at a time. */
export const FAULTS: Record<StoreKind, Record<string, Fault>> = {
  mongo: {
    ...PROCESS_FAULTS,
    'cut link': (strike) => failLinks(strike, [strike.member], 'cut'),
    'black-hole link': (strike) => failLinks(strike, [strike.member], 'blackHole'),
    'drop replies': (strike) => failLinks(strike, [strike.member], 'dropReplies'),
    'cut link and freeze runners': onRunners(async (strike, runners) => {
      const { member, random } = strike;
      const ms = outageMs(strike);
      member.link?.fail('cut');
      // The node is back, with a new lease, before its runners wake.
      const mended = sleep(ms).then(() => member.link?.restore());
      await Promise.all([mended, freeze(strike, runners, ms + random.between(0, 2000))]);
    }),
    'cut every link': (strike) => failLinks(strike, strike.cluster.members, 'cut'),
    'step down primary': ({ cluster }) => (cluster.mongo as Mongo).stepDown(),
    async 'kill primary'({ cluster }) {
      const mongo = cluster.mongo as Mongo;
      await (await mongo.primary()).kill();
      await mongo.primary();
      await mongo.startServer();
    },
  },
  sqlite: {
    ...PROCESS_FAULTS,
    async 'stop file growing'(strike) {
      await limitFiles(strike);
      const { cluster, member } = strike;
      await setFileLimit(member.pid as number, 'unlimited');
      // A child may end before its turn comes.
      const children = cluster.processes.childrenOf(member.pid as number);
      await Promise.allSettled(children.map(({ pid }) => setFileLimit(pid, 'unlimited')));
    },
    async 'stop file growing, then kill node'(strike) {
      await limitFiles(strike);
      await restart(strike.member, 'SIGKILL');
    },
  },
};

/** Past the lease. A node on SQLite has none. */
function outageMs({ cluster, random }: Strike): number {
  return cluster.mongo ? random.between(cluster.leaseMs + 300, cluster.leaseMs + 2000) : random.between(500, 1500);
}

async function restart(member: Member, signal: 'SIGKILL' | 'SIGTERM'): Promise<void> {
  await member.stop(signal);
  await member.start();
}

/** A node starts its runners on demand, so one that has just started may have none yet. */
function onRunners(fault: (strike: Strike, runners: number[]) => Promise<unknown>): Fault {
  return async (strike) => {
    for (const began = Date.now(); Date.now() - began < RUNNER_PATIENCE_MS; await sleep(200)) {
      const children = strike.cluster.processes.childrenOf(strike.member.pid as number);
      const runners = children.filter(({ command }) => command.includes('runner/child/main.js')).map(({ pid }) => pid);
      if (runners.length > 0) return fault(strike, runners);
    }
    return false;
  };
}

async function freeze({ cluster, member, random, thaws }: Strike, pids: number[], ms: number): Promise<boolean> {
  const frozen = pids.filter((pid) => cluster.processes.signal(pid, 'SIGSTOP'));
  await sleep(ms);
  // On SQLite nobody can take over from a frozen node, so nothing is excused.
  const mayOverrun = cluster.kind === 'mongo' && frozen.includes(member.pid as number);
  for (const pid of random.shuffled(frozen)) {
    if (mayOverrun) thaws.push({ pid, at: monotonicMs() });
    cluster.processes.signal(pid, 'SIGCONT');
  }
  return frozen.length > 0;
}

/** Half of these end within the lease, when the node goes on with a commit in doubt and its runs still its own. */
async function failLinks(strike: Strike, members: readonly Member[], fault: LinkFault): Promise<void> {
  const { cluster, random } = strike;
  for (const { link } of members) link?.fail(fault);
  await sleep(random.chance(0.5) ? outageMs(strike) : random.between(100, cluster.leaseMs / 3));
  for (const { link } of members) link?.restore();
}

/** The limit is on the node's own process, and is the size of the smaller of the database and its log. */
async function limitFiles(strike: Strike): Promise<void> {
  const { cluster, member } = strike;
  const sizes = [cluster.store, `${cluster.store}-wal`].map((file) => statSync(file).size);
  await setFileLimit(member.pid as number, Math.max(Math.min(...sizes), LEAST_FILE_LIMIT));
  await sleep(1000 + outageMs(strike));
}

function setFileLimit(pid: number, bytes: number | 'unlimited'): Promise<unknown> {
  return promisify(execFile)('prlimit', ['--pid', `${pid}`, `--fsize=${bytes}:`]);
}
