import { Piscina } from 'piscina';
import { killRunner } from '../process-tree.js';
import type { Command } from '../protocol.js';
import { Runner } from './runner.js';

const pool = new Piscina({
  filename: new URL('../thread/main.js', import.meta.url).href,
  minThreads: 0,
  // The node counts the threads. One that is still dying must not hold up its successor.
  maxThreads: Number.MAX_SAFE_INTEGER,
  // With atomics, a waiting thread's event loop is blocked, and plugins' connection pools and timers with it.
  atomics: 'disabled',
  recordTiming: false,
  resourceLimits: { maxOldGenerationSizeMb: Number(process.argv[2]) },
});
const runner = new Runner(pool);

pool.on('error', (error) => console.error(error));
process.on('message', (commands: Command[]) => runner.obey(commands));
process.on('disconnect', () => killRunner(process.pid));
if (!process.connected) killRunner(process.pid);

// A service manager may signal all of a service's processes at once. The node decides when its runners stop.
for (const signal of ['SIGTERM', 'SIGINT']) process.on(signal, () => {});
