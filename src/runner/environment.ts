import { totalmem } from 'node:os';

const HEAP_FLAGS = /"?--max[-_]old[-_]space[-_]size(?:[-_]percentage)?(?:=|\s+)"?[\d.]+"?/g;

/** A quarter of the machine or container, so that one runaway thread is stopped before the kernel has to choose. */
export function defaultHeapMb(): number {
  const bytes = Math.min(totalmem(), process.constrainedMemory() || Infinity);
  return Math.min(Math.max(Math.floor(bytes / 4 / 2 ** 20), 128), 2048);
}

/** The node's environment without its own settings, which may hold credentials. */
export function pluginEnvironment(ownHeapLimit: boolean): NodeJS.ProcessEnv {
  const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !/^TASKWARDEN_/i.test(name)));
  // V8 lets these flags override a thread's own limit.
  if (ownHeapLimit && env.NODE_OPTIONS) env.NODE_OPTIONS = env.NODE_OPTIONS.replace(HEAP_FLAGS, '');
  return env;
}
