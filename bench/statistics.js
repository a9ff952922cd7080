export function percentile(values, fraction) {
  const sorted = values.toSorted((a, b) => a - b);
  return sorted[Math.min(sorted.length - 1, Math.floor(sorted.length * fraction))];
}

/**
 * Measures each contender in each round, in an order that rotates, so that drift in the machine favours none. A
 * contender resolves to `{ unit: value }`. The result has a row for each contender and unit.
 */
export async function interleave(rounds, contenders) {
  const entries = Object.entries(contenders);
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

/** The setting under which `measure` gives the highest rate. */
export async function best(settings, measure) {
  let winner = { rate: 0 };
  for (const setting of settings) {
    const rate = (await measure(setting))['runs/s'];
    if (rate > winner.rate) winner = { setting, rate };
  }
  return winner.setting;
}

/** Calls `work` with 0 to `count` - 1, with up to `width` calls in flight. */
export async function inFlight(width, count, work) {
  let next = 0;
  const lane = async () => {
    while (next < count) await work(next++);
  };
  await Promise.all(Array.from({ length: width }, lane));
}

export async function timed(work) {
  const start = performance.now();
  await work();
  return performance.now() - start;
}

/** The latencies of `count` calls on an idle system, after others to warm it up. */
export async function idleLatency(count, call, warmUps = count) {
  const latencies = [];
  for (let n = 0; n < warmUps + count; n++) {
    const took = await timed(() => call(n));
    if (n < warmUps) continue;
    latencies.push(took);
    await new Promise((resolve) => setTimeout(resolve, 2));
  }
  return { 'p50 ms': percentile(latencies, 0.5), 'p99 ms': percentile(latencies, 0.99) };
}

/** Every job answers `n + 1`, so the stored answers show that each one really executed. */
export function assertAnswers(answers, count) {
  const distinct = new Set(answers.filter((answer) => Number.isInteger(answer) && answer >= 1 && answer <= count));
  if (answers.length !== count || distinct.size !== count) {
    throw new Error(`${count} jobs left ${answers.length} answers, ${distinct.size} of them right`);
  }
}

/** Measures after a shorter trial, so that threads are started and code is compiled. */
export async function warm(measure, count) {
  await measure(Math.ceil(count / 4));
  return measure(count);
}
