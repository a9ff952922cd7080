import { readFileSync } from 'node:fs';
import { posix } from 'node:path';

/** A bound on the memory of the node and its runners together, and how near they are to it. */
export interface MemoryGauge {
  readonly limitBytes: number;
  usedBytes(): number;
}

/** Cached files are left out of the use, since the kernel drops them before it kills anything. */
const VERSIONS = [
  {
    line: /^\d+:(?:[^:]*,)?memory(?:,[^:]*)?:(.*)$/m,
    mount: 'memory',
    limit: 'memory.limit_in_bytes',
    used: /^total_(?:rss|shmem) (\d+)$/gm,
  },
  { line: /^0::(.*)$/m, mount: '', limit: 'memory.max', used: /^(?:anon|shmem) (\d+)$/gm },
];
/** Version 1 writes "no limit" as a number near 2^63. */
const NO_LIMIT = 2 ** 60;

/** The tightest memory limit of this process's control group and those above it, if there is one. */
export function containerMemory(root = '/'): MemoryGauge | undefined {
  const membership = read(posix.join(root, 'proc/self/cgroup'));
  const version = VERSIONS.find(({ line }) => line.test(membership));
  if (!version) return undefined;
  const names = version.line.exec(membership)?.[1]?.split('/') ?? [];
  let tightest: MemoryGauge | undefined;
  // A container may see its own group at the mount's root, whatever path its membership names.
  for (let depth = names.length; depth > 0; depth--) {
    const folder = posix.join(root, 'sys/fs/cgroup', version.mount, ...names.slice(0, depth));
    const limitBytes = Number.parseInt(read(posix.join(folder, version.limit)), 10);
    if (!(limitBytes < (tightest?.limitBytes ?? NO_LIMIT))) continue;
    const usedBytes = (): number =>
      [...read(posix.join(folder, 'memory.stat')).matchAll(version.used)].reduce(
        (sum, [, bytes]) => sum + Number(bytes),
        0,
      );
    tightest = { limitBytes, usedBytes };
  }
  return tightest;
}

function read(path: string): string {
  try {
    return readFileSync(path, 'latin1');
  } catch {
    return '';
  }
}
