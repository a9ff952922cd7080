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

function killDescendants(pid: number): void {
  for (const thread of orNone(() => readdirSync(`/proc/${pid}/task`))) killThreadChildren(pid, Number(thread));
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
