import { readdirSync, readFileSync } from 'node:fs';

/** Kills the processes that one thread started, and their descendants. It finds none but on Linux. */
export function killThreadChildren(pid: number, systemThreadId: number): void {
  for (const child of childrenOf(pid, systemThreadId)) {
    // Stopped first, or it could start another child between the listing and its death.
    signal(child, 'SIGSTOP');
    killDescendants(child);
    signal(child, 'SIGKILL');
  }
}

/** Kills a runner and all that it started. Walking the tree finds the children that left its process group. */
export function killRunner(pid: number): void {
  killDescendants(pid);
  if (!killGroup(pid)) signal(pid, 'SIGKILL');
}

export function killGroup(leader: number): boolean {
  return signal(-leader, 'SIGKILL');
}

/** The memory that a process holds and the kernel cannot reclaim. It finds none but on Linux. */
export function residentBytes(pid: number): number {
  const sizes = orNone(
    () => readFileSync(`/proc/${pid}/status`, 'latin1').match(/(?<=^Rss(?:Anon|Shmem):\s+)\d+/gm) ?? [],
  );
  return sizes.reduce((sum, kib) => sum + Number(kib) * 1024, 0);
}

/** The same for the descendants of some of a process's threads, or of all of them. */
export function descendantBytes(pid: number, threads = threadsOf(pid)): number {
  const children = threads.flatMap((thread) => childrenOf(pid, thread));
  return children.reduce((sum, child) => sum + residentBytes(child) + descendantBytes(child), 0);
}

function threadsOf(pid: number): number[] {
  return orNone(() => readdirSync(`/proc/${pid}/task`)).map(Number);
}

function killDescendants(pid: number): void {
  for (const thread of threadsOf(pid)) killThreadChildren(pid, thread);
}

function childrenOf(pid: number, thread: number): number[] {
  return orNone(() => readFileSync(`/proc/${pid}/task/${thread}/children`, 'latin1').match(/\d+/g) ?? []).map(Number);
}

/** A process can end at any moment, and its entries with it. */
function orNone(list: () => string[]): string[] {
  try {
    return list();
  } catch {
    return [];
  }
}

function signal(pid: number, name: NodeJS.Signals): boolean {
  try {
    return process.kill(pid, name);
  } catch {
    return false;
  }
}
