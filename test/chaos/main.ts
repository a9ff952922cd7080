import { randomInt } from 'node:crypto';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Command, InvalidArgumentError, Option } from 'commander';
import { parseDuration } from '../../src/model/duration.js';
import { check } from './checks/check.js';
import type { StoreKind } from './cluster.js';
import type { Evidence } from './evidence.js';
import { FAULTS } from './faults/faults.js';
import { describe } from './report.js';
import { runTrial } from './trial.js';

interface Flags {
  seed: number;
  store: StoreKind | 'both';
  faults?: number;
  runs: number;
  lease: number;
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
  .option('--faults <count>', 'on each store (default: one of each kind)', wholeNumber)
  .option('--runs <count>', 'the fewest that must succeed, on each store', wholeNumber, 2000)
  .addOption(new Option('--lease <duration>', "the nodes' lease").argParser(duration).default(3000, '3s'))
  .option('--time-limit <duration>', 'then stop short of the faults and runs, and check what there is', duration)
  .option('--keep', 'keep the evidence and logs of a trial that passes')
  .parse();
const flags = program.opts<Flags>();
if (process.platform !== 'linux') program.error('The chaos test needs Linux, for /proc and prlimit.');

// Exit handlers end the nodes and databases, frozen ones included.
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => process.exit(130));

const scratch = tmpdir();
for (const store of flags.store === 'both' ? (['sqlite', 'mongo'] as const) : [flags.store]) {
  const { seed, runs, lease: leaseMs, faults = Object.keys(FAULTS[store]).length } = flags;
  const folder = mkdtempSync(join(scratch, `taskwarden-chaos-${store}-`));
  // An interrupted trial then leaves only this folder, with the databases in it.
  process.env.TMPDIR = folder;
  console.log(`${store}, seed ${seed}, in ${folder}`);
  const began = performance.now();
  const trial = await runTrial({ seed, store, faults, runs, leaseMs, folder, timeLimitMs: flags.timeLimit });
  const verdict = check(trial.evidence);
  const passed = Object.values(verdict.violations).every((found) => found.length === 0);
  console.log(describe(trial, verdict));
  console.log(`${store} ${passed ? 'passed' : 'FAILED'} in ${Math.round((performance.now() - began) / 1000)} s\n`);
  if (!passed) process.exitCode = 1;
  if (passed && !flags.keep) rmSync(folder, { recursive: true });
  else keep(trial.evidence, folder);
}

function keep(evidence: Evidence, folder: string): void {
  for (const [name, part] of Object.entries(evidence))
    writeFileSync(join(folder, `${name}.json`), JSON.stringify(part));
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
