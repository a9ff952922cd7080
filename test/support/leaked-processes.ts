import { randomUUID } from 'node:crypto';
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { setTimeout } from 'node:timers/promises';

const EXIT_DEADLINE_MS = 10_000;

/** Processes that inherited `mark`, however they were detached. Vitest's own children are its to end. */
function marked(mark: string) {
  return readdirSync('/proc')
    .filter((name) => /^\d+$/.test(name))
    .flatMap((pid) => {
      const read = (file: string) => readFileSync(`/proc/${pid}/${file}`, 'utf8');
      try {
        if (!read('environ').split('\0').includes(mark) || read('status').includes(`\nPPid:\t${process.pid}\n`))
          return [];
        return [{ pid: Number(pid), command: read('cmdline').replaceAll('\0', ' ') }];
      } catch {
        // It has ended, or belongs to another user.
        return [];
      }
    });
}

/** Vitest's global set-up: fails a run that leaves a process behind. It needs Linux's /proc. */
export default function setUp() {
  if (!existsSync('/proc/self/environ')) return undefined;
  process.env.TEST_RUN_ID = randomUUID();
  const mark = `TEST_RUN_ID=${process.env.TEST_RUN_ID}`;
  return async () => {
    const deadline = Date.now() + EXIT_DEADLINE_MS;
    while (marked(mark).length > 0 && Date.now() < deadline) await setTimeout(100);
    for (const { pid, command } of marked(mark)) {
      process.exitCode = 1;
      console.error(`The tests left process ${pid} running: ${command}`);
      if (existsSync(`/proc/${pid}`)) process.kill(pid, 'SIGKILL');
    }
  };
}
