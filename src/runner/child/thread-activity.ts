import { readFileSync } from 'node:fs';

const MS_PER_TICK = 10;

export interface ThreadActivity {
  /** Running, or waiting only for a core. */
  readonly runnable: boolean;
  readonly cpuMs: number;
}

/** What the kernel says of one of this process's threads. Only Linux says anything. */
export function activityOf(systemThreadId: number): ThreadActivity | undefined {
  try {
    const stat = readFileSync(`/proc/self/task/${systemThreadId}/stat`, 'latin1');
    const [state, ...fields] = stat.slice(stat.lastIndexOf(')') + 2).split(' ');
    const [userTicks, systemTicks] = fields.slice(10);
    return { runnable: state === 'R', cpuMs: (Number(userTicks) + Number(systemTicks)) * MS_PER_TICK };
  } catch {
    return undefined;
  }
}
