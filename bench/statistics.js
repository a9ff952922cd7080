import { setTimeout as sleep } from 'node:timers/promises';
import { settings } from './settings.js';

export function percentile(values, fraction) {
  const sorted = values.toSorted((a, b) => a - b);
  return sorted[Math.min(sorted.length - 1, Math.floor(sorted.length * fraction))];
}

function chosen(contenders) {
  return Object.entries(contenders).filter(([name]) => name.toLowerCase().includes(settings.only.toLowerCase()));
}

function spread(values) {
  return { median: percentile(values, 0.5), min: Math.min(...values), max: Math.max(...values), values };
}

/**
 * Measures each contender in each round, in an order that rotates, so that drift in the machine favours none. A
 * contender resolves to `{ unit: value }`. The result has a row for each contender and unit.
 */
export async function interleave(rounds, contenders) {
  const entries = chosen(contenders);
  const samples = new Map(entries.map(([name]) => [name, []]));
  for (let round = 0; round < rounds; round++) {
    for (let place = 0; place < entries.length; place++) {
      const [name, measure] = entries[(place + round) % entries.length];
      samples.get(name).push(await measure());
    }
  }
  return [...samples].flatMap(([name, results]) =>
    Object.keys(results[0]).map((unit) => ({ name, unit, ...spread(results.map((result) => result[unit])) })),
  );
}

/** Adds a row that divides one contender's figure by another's in the same round, if both were measured. */
export function withRatio(rows, unit, dividend, divisor) {
  const [above, below] = [dividend, divisor].map((name) => rows.find((row) => row.name === name && row.unit === unit));
  if (!above || !below) return rows;
  const ratios = above.values.map((value, round) => value / below.values[round]);
  return [...rows, { name: `Ratio of "${dividend}"`, unit: `times the ${unit} of "${divisor}"`, ...spread(ratios) }];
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
 * Starts a contender's threads and has its code compiled, by trials that take about twice `--seconds`. Resolves to a
 * function that measures its rate with as many runs as take about `--seconds`.
 */
export async function warmedUp(measure, firstCount = 128) {
  let { 'runs/s': rate } = await measure(firstCount);
  const measureFor = async (seconds) => {
    const result = await measure(Math.max(firstCount, Math.ceil(seconds * rate)));
    rate = result['runs/s'];
    return result;
  };
  for (const share of [0.2, 0.3, 0.5, 1]) await measureFor(share * settings.seconds);
  return () => measureFor(settings.seconds);
}

/**
 * Compares rates. A shared machine changes its speed within seconds, so all contenders stay up, and their rounds follow
 * each other closely. A contender calls its argument with a function that measures the rate of a number of runs.
 */
export function compareRates(rounds, contenders, firstCount) {
  const start = ([next, ...rest], started) => {
    if (!next) return interleave(rounds, started);
    const [name, withContender] = next;
    return withContender(async (measure) => start(rest, { ...started, [name]: await warmedUp(measure, firstCount) }));
  };
  return start(chosen(contenders), {});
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
