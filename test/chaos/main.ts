import { randomInt } from 'node:crypto';
import { existsSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { Command, InvalidArgumentError, Option } from 'commander';
import { parseDuration } from '../../src/model/duration.js';
import { ROOT } from '../support/node.js';
import { check } from './checks/check.js';
import type { StoreKind } from './cluster.js';
import type { Evidence } from './evidence.js';
import { FAULTS, matches, roundOf } from './faults/kinds.js';
import { describe } from './report.js';
import { runTrial } from './trial.js';

interface Flags {
  seed: number;
  store: StoreKind | 'both';
  faults?: number;
  runs: number;
  lease?: number;
  only?: string[];
  build: string;
  without: string[];
  timeLimit?: number;
  keep?: boolean;
}

const program = new Command('npm run chaos --')
  .description('Runs a mixed workload under faults, and checks the guarantees against what the plugins recorded')
  .addOption(
    new Option('--seed <number>', 'decides the faults and the workload')
      .argParser(wholeNumber)
      .default(randomInt(1_000_000), 'random'),
  )
  .addOption(new Option('--store <kind>', 'what to run on').choices(['mongo', 'sqlite', 'both']).default('both'))
  .option('--faults <count>', 'on each store (default: one round of every kind)', wholeNumber)
  .option('--runs <count>', 'the fewest that must succeed, on each store', wholeNumber, 2000)
  .option('--only <kinds>', 'inject only these faults, comma-separated', faultKinds)
  .option(
    '--lease <duration>',
    'shorten the lease to this, and elections and shutdowns too (default: all defaults)',
    duration,
  )
  .option('--build <folder>', 'run the nodes from another dist/', (path) => resolve(path), join(ROOT, 'dist'))
  .option(
    '--without <features>',
    'leave out these task options, or "waits", comma-separated',
    (text) => text.split(','),
    [],
  )
  .option('--time-limit <duration>', 'then stop short of the faults and runs, and check what there is', duration)
  .option('--keep', 'keep the evidence and logs of a trial that passes')
  .parse();
const flags = program.opts<Flags>();
if (process.platform !== 'linux') program.error('The chaos test needs Linux, for /proc and prlimit.');
if (!existsSync(join(flags.build, 'cli/main.js'))) program.error(`${flags.build} is no build: it lacks cli/main.js.`);
const stores = (['sqlite', 'mongo'] as const).filter(
  (store) => [store, 'both'].includes(flags.store) && roundOf(store, flags.only).length > 0,
);
if (stores.length === 0) program.error(`None of those faults applies to ${flags.store}.`);

// Exit handlers end the nodes and databases, frozen ones included.
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => process.exit(130));

const scratch = tmpdir();
for (const store of stores) {
  const round = roundOf(store, flags.only);
  const { seed, runs, build, without: omitted, lease: leaseMs, timeLimit: timeLimitMs, faults = round.length } = flags;
  const folder = mkdtempSync(join(scratch, `taskwarden-chaos-${store}-`));
  // An interrupted trial then leaves only this folder, with the databases in it.
  process.env.TMPDIR = folder;
  console.log(`${store}, seed ${seed}, in ${folder}`);
  const began = performance.now();
  const trial = await runTrial({ seed, store, round, faults, runs, build, omitted, leaseMs, folder, timeLimitMs });
  const findings = check(trial.evidence);
  const passed = Object.values(findings.violations).every((found) => found.length === 0);
  console.log(describe(trial, findings));
  console.log(`${store} ${passed ? 'passed' : 'FAILED'} in ${Math.round((performance.now() - began) / 1000)} s\n`);
  if (!passed) process.exitCode = 1;
  if (passed && !flags.keep) rmSync(folder, { recursive: true });
  else keep(trial.evidence, folder);
}

function keep(evidence: Evidence, folder: string): void {
  for (const [name, part] of Object.entries(evidence))
    writeFileSync(join(folder, `${name}.json`), JSON.stringify(part));
}

function faultKinds(text: string): string[] {
  const patterns = text.split(',');
  const unknown = patterns.find((pattern) => !FAULTS.some((fault) => matches(fault, pattern)));
  if (unknown === undefined) return patterns;
  throw new InvalidArgumentError(
    `There is no "${unknown}". The kinds are ${FAULTS.map(({ name }) => name).join(', ')}.`,
  );
}

function wholeNumber(text: string): number {
  if (/^\d{1,9}$/.test(text)) return Number(text);
  throw new InvalidArgumentError('Give a whole number.');
}

function duration(text: string): number {
  try {
    return parseDuration(text);
  } catch (error) {
    throw new InvalidArgumentError(`It ${(error as Error).message}.`);
  }
}
