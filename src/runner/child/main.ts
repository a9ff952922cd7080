// The main thread of a runner process. It runs no plugin code, so it can kill threads and keep the lease whatever they do.

import { writeFileSync } from 'node:fs';
import { setEnvironmentData } from 'node:worker_threads';
import { Piscina } from 'piscina';
import { Alarm } from '../alarm.js';
import { killRunner } from '../process-tree.js';
import type { RunnerCommand, RunnerReport } from '../protocol.js';
import { PoolThread } from './pool-thread.js';

// A thread cannot see its process's inspector, and the loader must know whether to give a debugger source maps.
setEnvironmentData(
  'taskwarden.debugged',
  process.execArgv.some((flag) => flag.startsWith('--inspect')),
);

const pool = new Piscina({
  filename: new URL('../thread/main.js', import.meta.url).href,
  name: 'serve',
  // A debugger's flag is for this thread, which offers the others to the debugger.
  execArgv: [],
  minThreads: 0,
  // With atomics, a waiting thread's event loop is blocked, and plugins' connection pools and timers with it.
  atomics: 'disabled',
  recordTiming: false,
  resourceLimits: { maxOldGenerationSizeMb: Number(process.argv[2]) },
});
const threads = new Map<string, PoolThread>();
let lease: Alarm | undefined;

function report(message: RunnerReport): void {
  if (message[0] === 'exited') threads.delete(message[1]);
  // A send fails only when the node is gone, which ends this process.
  process.send?.(message, undefined, undefined, () => {});
}

function die(): void {
  killRunner(process.pid);
}

async function obey(command: RunnerCommand): Promise<void> {
  switch (command[0]) {
    case 'spawn':
      // The node counts the threads, yet the pool needs a bound: once a thread has died without a task, Piscina starts
      // threads in a loop until it reaches this number.
      pool.options.maxThreads = threads.size + 1;
      threads.set(command[1].key, new PoolThread(pool, command[1], report));
      break;
    case 'kill':
      threads.get(command[1])?.kill(command[2]);
      break;
    case 'bar': {
      const [, key, last] = command;
      const first = threads.get(key)?.gate.bar(last);
      if (first !== undefined) report(['barred', key, first, last]);
      break;
    }
    case 'lease':
      lease?.cancel();
      lease = new Alarm(command[1], () => {
        report(['leaseLapsed']);
        die();
      });
      break;
    case 'measure': {
      const { measureThreads } = await import('./thread-memory.js');
      report(['measured', await measureThreads(threads)]);
      break;
    }
    case 'ping':
      report(['pong']);
  }
}

pool.on('error', (error) => console.error(error));
process.on('message', obey);
process.on('disconnect', die);
if (!process.connected) die();

// A service manager may signal all of a service's processes at once. The node decides when its runners stop.
for (const signal of ['SIGTERM', 'SIGINT']) process.on(signal, () => {});

try {
  // If the kernel has to kill one process for memory, it should be this one and not the node.
  writeFileSync('/proc/self/oom_score_adj', '1000');
} catch {
  // Only Linux has the setting, and a sandbox may forbid it.
}
