import { resolve } from 'node:path';
import { parseArgs } from 'node:util';
import { ROOT } from '../scripts/tools.js';

export const USAGE = `Usage: npm run bench -- [options] [case]...
  --rounds N     How often each contender is measured (7)
  --seconds N    About how long one measurement of a rate or a latency takes (2.5)
  --scale N      Multiplies the size of the cases that count to 100,000 or more (1)
  --only TEXT    Measure only the contenders whose names contain this, such as "taskwarden"
  --build DIR    Run the nodes from this dist/ folder
  --profile DIR  Have each node write a CPU profile of its main thread there
  --json         Print the results as JSON`;

function readSettings() {
  const { values, positionals } = parseArgs({
    allowPositionals: true,
    options: {
      rounds: { type: 'string', default: '7' },
      seconds: { type: 'string', default: '2.5' },
      scale: { type: 'string', default: '1' },
      only: { type: 'string', default: '' },
      build: { type: 'string', default: resolve(ROOT, 'dist') },
      profile: { type: 'string' },
      json: { type: 'boolean', default: false },
    },
  });
  const rounds = Number(values.rounds);
  const [seconds, scale] = [Number(values.seconds), Number(values.scale)];
  if (!Number.isInteger(rounds) || rounds < 1) throw new Error('--rounds must be a whole number from 1');
  if (!(seconds > 0 && Number.isFinite(seconds))) throw new Error('--seconds must be a number above 0');
  if (!(scale >= 0.01 && scale <= 10)) throw new Error('--scale must be a number from 0.01 to 10');
  return { ...values, rounds, seconds, scale, build: resolve(values.build), cases: positionals };
}

export function refuse(problem) {
  console.error(`${problem}\n\n${USAGE}`);
  process.exit(2);
}

export const settings = (() => {
  try {
    return readSettings();
  } catch (error) {
    return refuse(error.message);
  }
})();

export function scaled(count) {
  return Math.round(count * settings.scale);
}
