import { execFileSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { cpus } from 'node:os';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';

const peers = new URL('./peers/', import.meta.url);
if (!existsSync(new URL('node_modules', peers))) {
  execFileSync('npm', ['ci', '--ignore-scripts'], { cwd: fileURLToPath(peers), stdio: ['ignore', 2, 2] });
}
const files = ['throughput', 'mongo', 'threads', 'watchers', 'size'];
const cases = Object.assign({}, ...(await Promise.all(files.map((file) => import(`./cases/${file}.js`)))));

const options = { json: { type: 'boolean' }, rounds: { type: 'string', default: '3' } };
const { values, positionals } = parseArgs({ options, allowPositionals: true });
const rounds = Number(values.rounds);
if (positionals.some((name) => !Object.hasOwn(cases, name)) || !Number.isInteger(rounds) || rounds < 1) {
  console.error(`Usage: npm run bench -- [--json] [--rounds N] [${Object.keys(cases).join(' | ')}]...`);
  process.exit(2);
}

const machine = `${cpus().length} cores of ${cpus()[0].model}, Node ${process.versions.node}`;
const figure = (value) => value.toLocaleString('en', { maximumSignificantDigits: 3 });
const results = {};
if (!values.json) console.log(`${machine}; medians of ${rounds} rounds, with the lowest and highest`);
for (const name of positionals.length > 0 ? positionals : Object.keys(cases)) {
  const { title, measure } = cases[name];
  results[name] = { title, rows: await measure(rounds) };
  if (values.json) continue;
  console.log(`\n${name}: ${title}`);
  for (const { name: who, unit, median, min, max } of results[name].rows) {
    console.log(`  ${who.padEnd(42)}${figure(median).padStart(9)} ${unit} (${figure(min)} to ${figure(max)})`);
  }
}
if (values.json) console.log(JSON.stringify({ machine, rounds, results }, null, 2));
