import { appendFileSync } from 'node:fs';
import { join } from 'node:path';
import { monotonicMs } from '../../src/model/clock.js';
import { hasCaughtUp } from './checks/watches.js';
import { Cluster, type ClusterOptions } from './cluster.js';
import { collect } from './collect.js';
import { type Evidence, noEvidence } from './evidence.js';
import type { Fault } from './faults/fault.js';
import { Nemesis } from './faults/nemesis.js';
import { readLedger } from './plugin/ledger.js';
import { Random } from './random.js';
import { Callers } from './workload/callers.js';
import { Workload } from './workload/workload.js';

/** There is no lease to outlast, and every clean shutdown waits for these runs. */
const LONG_RUN_ON_SQLITE_MS = 3000;
/** On MongoDB the workload stands still for a lease at a time, and faults should go on meanwhile. */
const FAULTS_AHEAD_OF_RUNS = { mongo: 20, sqlite: 2 };
const PROGRESS_MS = 30_000;
/** A backstop for calls that no node ever answers. */
const MOST_MS = { fixed: 600_000, perFault: 30_000, perRun: 20 };

export interface Plan extends Omit<ClusterOptions, 'stepsMongoClock'> {
  readonly seed: number;
  /** The faults to draw from. */
  readonly round: readonly Fault[];
  readonly faults: number;
  /** The fewest that must succeed. */
  readonly runs: number;
  readonly timeLimitMs?: number;
}

export interface Trial {
  readonly evidence: Evidence;
  readonly calls: Callers['counts'];
}

/** Runs the workload under faults, lets it finish with none, and gathers the evidence. */
export async function runTrial(plan: Plan): Promise<Trial> {
  const { seed, store, round, faults, runs, timeLimitMs, folder } = plan;
  const evidence = noEvidence();
  const random = new Random(`${seed}/${store}`);
  const cluster = new Cluster({ ...plan, stepsMongoClock: round.some(({ name }) => name.startsWith('mongo-clock')) });
  const abandon = new AbortController();
  const callers = new Callers(cluster.members, random.fork('callers'), abandon.signal);
  const workload = new Workload(callers, evidence, random.fork('workload'));
  const nemesis = new Nemesis(cluster, evidence, random.fork('faults'), (line) =>
    appendFileSync(join(folder, 'faults.log'), `${new Date().toISOString()} ${monotonicMs().toFixed()} ${line}\n`),
  );
  const incident = (error: Error) => void evidence.incidents.push(error.message);

  // Runs are spread over the faults. The workload keeps a little ahead, and faults wait if it falls far behind.
  const share = (fault: number) => Math.ceil(runs * Math.min((fault + 1) / (faults + 1), 1));
  const endAt = Date.now() + (timeLimitMs ?? Infinity);
  const reach = async (count: number): Promise<boolean> => {
    while (workload.runs < count && Date.now() < endAt) {
      const { runs: before } = workload;
      await workload.until('a run to succeed', () => workload.runs > before);
    }
    return Date.now() < endAt;
  };

  process.once('exit', () => cluster.killAll());
  const mostMs = MOST_MS.fixed + faults * MOST_MS.perFault + runs * MOST_MS.perRun;
  const backstop = setTimeout(() => abandon.abort(new Error(`The trial took over ${mostMs / 1000} s`)), mostMs);
  const progress = setInterval(() => {
    console.error(`${store}: ${nemesis.begun} faults, ${workload.runs} runs, ${evidence.incidents.length} incidents`);
  }, PROGRESS_MS);
  try {
    await cluster.start(evidence.incidents);
    await workload.begin(() => share(nemesis.begun + 8), {
      longRunMs: cluster.mongo ? cluster.leaseMs : LONG_RUN_ON_SQLITE_MS,
      hasWaits: !plan.omitted.includes('waits'),
    });
    await nemesis
      .run(round, faults, () => reach(Math.max(share(nemesis.begun - FAULTS_AHEAD_OF_RUNS[store]), 1)))
      .then(() => reach(runs))
      .catch(incident);
    // The dry runs that were left by a rollback wait for a version that accepts them.
    for (const { plugins } of cluster.members) plugins.write('cleanup', 2);
    await workload.drain().catch((error: Error) => {
      incident(new Error(`${error.message}. Work was still under way, so other violations may follow from this one`));
    });
    await collect(cluster, callers, evidence).catch(incident);
    await workload.until('the watchers to catch up', () => hasCaughtUp(evidence)).catch(incident);
  } finally {
    clearTimeout(backstop);
    clearInterval(progress);
    abandon.abort();
    await workload.end();
    evidence.leftovers = await cluster.stop();
  }
  evidence.signals = cluster.processes.signals;
  for (const member of cluster.members) evidence.logs[member.name] = member.readLog();
  evidence.executions = readLedger(cluster.ledger);
  return { evidence, calls: callers.counts };
}
