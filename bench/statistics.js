import { setTimeout as sleep } from 'node:timers/promises';
import { settings } from './settings.js';

export function percentile(values, fraction) {
  const sorted = values.toSorted((a, b) => a - b);
  return sorted[Math.min(sorted.length - 1, Math.floor(sorted.length * fraction))];
}

/**
 * Measures each contender in each round, in an order that rotates, so that drift in the machine favours none. A
 * contender resolves to `{ unit: value }`. The result has a row for each contender and unit.
 */
export async function interleave(rounds, contenders) {
  const entries = Object.entries(contenders).filter(([name]) =>
    name.toLowerCase().includes(settings.only.toLowerCase()),
  );
  const samples = new Map(entries.map(([name]) => [name, []]));
  for (let round = 0; round < rounds; round++) {
    for (let place = 0; place < entries.length; place++) {
      const [name, measure] = entries[(place + round) % entries.length];
      samples.get(name).push(await measure());
    }
  }
  return [...samples].flatMap(([name, results]) =>
    Object.keys(results[0]).map((unit) => {
      const values = results.map((result) => result[unit]);
      return { name, unit, median: percentile(values, 0.5), min: Math.min(...values), max: Math.max(...values) };
    }),
  );
}

/** Adds a row that divides one contender's figure by another's, if both were measured. */
export function withRatio(rows, unit, dividend, divisor) {
  const [above, below] = [dividend, divisor].map((name) => rows.find((row) => row.name === name && row.unit === unit));
  if (!above || !below) return rows;
  const ratio = {
    name: 'Ratio',
    unit: `times the ${unit} of "${divisor}"`,
    median: above.median / below.median,
    min: above.min / below.max,
    max: above.max / below.min,
  };
  return [...rows, ratio];
}

/** Calls `work` with 0 to `count` - 1, with up to `width` calls in flight. */
export async function inFlight(width, count, work) {
  let next = 0;
  const caller = async () => {
    while (next < count) await work(next++);
  };
  await Promise.all(Array.from({ length: width }, caller));
}

export async function timed(work) {
  const start = performance.now();
  await work();
  return performance.now() - start;
}

/** Times `work`, which makes `count` runs. `cpuMs` gives the CPU time so far of each process that takes part. */
export async function rateOf(count, cpuMs, work) {
  const before = cpuMs();
  const took = await timed(work);
  const spent = Object.entries(cpuMs()).map(([name, ms]) => [
    `µs of CPU a run: ${name}`,
    ((ms - before[name]) * 1000) / count,
  ]);
  return { 'runs/s': (count / took) * 1000, ...Object.fromEntries(spent) };
}

/**
 * Measures a rate with as many runs as take about `--seconds`. Smaller trials come first, for about as long again: they
 * start the threads, have the code compiled, and show how many runs that is.
 */
export async function steadyRate(measure, firstCount = 128) {
  const runsIn = (seconds, rate) => Math.max(firstCount, Math.ceil(seconds * rate));
  let { 'runs/s': rate } = await measure(firstCount);
  for (const share of [0.2, 0.3, 0.5]) ({ 'runs/s': rate } = await measure(runsIn(share * settings.seconds, rate)));
  return measure(runsIn(settings.seconds, rate));
}

/** The latencies of single calls, made 2 ms apart for `--seconds`, after calls without a pause for half as long. */
export async function idleLatency(call, seconds = settings.seconds) {
  let n = 0;
  for (const end = performance.now() + seconds * 500; performance.now() < end; ) await call(n++);
  const latencies = [];
  for (const end = performance.now() + seconds * 1000; performance.now() < end; await sleep(2)) {
    latencies.push(await timed(() => call(n++)));
  }
  return { 'p50 ms': percentile(latencies, 0.5), 'p99 ms': percentile(latencies, 0.99), calls: latencies.length };
}
