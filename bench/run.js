import { execFileSync } from 'node:child_process';
import { existsSync, readdirSync } from 'node:fs';
import { cpus } from 'node:os';
import { fileURLToPath } from 'node:url';
import { stolenMs } from './processes.js';
import { refuse, settings } from './settings.js';

const peers = new URL('./peers/', import.meta.url);
if (!existsSync(new URL('node_modules', peers))) {
  execFileSync('npm', ['ci', '--ignore-scripts'], { cwd: fileURLToPath(peers), stdio: ['ignore', 2, 2] });
}

// The comparison with BullMQ comes first.
const files = new Set(['throughput.js', ...readdirSync(new URL('./cases/', import.meta.url))]);
const modules = await Promise.all([...files].map((file) => import(`./cases/${file}`)));
const cases = Object.assign({}, ...modules.map((module) => module.default ?? module));
const unknown = settings.cases.find((name) => !Object.hasOwn(cases, name));
if (unknown) refuse(`There is no case "${unknown}". The cases are ${Object.keys(cases).join(', ')}.`);

const figure = (value) => value.toLocaleString('en', { maximumSignificantDigits: 3 });

function print(name, { title, rows, seconds, stolen }) {
  console.log(
    `\n${name}: ${title} (took ${Math.round(seconds)} s, with ${Math.round(stolen * 100)}% of the CPU time stolen)`,
  );
  for (const [index, { name: who, unit, median, min, max }] of rows.entries()) {
    const label = rows[index - 1]?.name === who ? '' : who;
    const range = min === max ? '' : ` (${figure(min)} to ${figure(max)})`;
    console.log(`  ${label.padEnd(32)}${figure(median).padStart(9)} ${unit}${range}`);
  }
}

const { rounds, json } = settings;
const machine = `${cpus().length} cores of ${cpus()[0].model}, Node ${process.versions.node}`;
const results = {};
if (!json) console.log(`${machine}; medians of ${rounds} rounds, with the lowest and highest`);
for (const name of settings.cases.length > 0 ? settings.cases : Object.keys(cases)) {
  const { title, measure } = cases[name];
  const [start, stolenBefore] = [performance.now(), stolenMs()];
  try {
    const rows = await measure(rounds);
    const ms = performance.now() - start;
    results[name] = { title, rows, seconds: ms / 1000, stolen: (stolenMs() - stolenBefore) / cpus().length / ms };
    if (!json) print(name, results[name]);
  } catch (error) {
    // The other cases are still worth their figures.
    console.error(`\n${name} failed:`, error);
    process.exitCode = 1;
  }
}
if (json) console.log(JSON.stringify({ machine, rounds, results }, null, 2));
