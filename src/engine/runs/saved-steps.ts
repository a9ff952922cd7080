import type { SettledWait } from '../../model/waits.js';

/** Undefined for an ordinary step, which has at most two elements. */
export function settledWaitIn(step: string): SettledWait | undefined {
  if (!step.includes(',null,{')) return undefined;
  const parsed = JSON.parse(step) as readonly unknown[];
  return parsed.length === 3 ? (parsed as SettledWait) : undefined;
}

/** The steps that a run replays. A retry leaves out the waits that had failed, and so starts them afresh. */
export function stepsFor(runId: string, steps: readonly string[]): string[] {
  return steps.filter((step) => {
    const wait = settledWaitIn(step)?.[2];
    return !wait?.error || wait.runId === runId;
  });
}
