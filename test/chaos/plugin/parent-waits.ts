import { monotonicMs } from '../../../src/model/clock.js';
import type { TaskContext } from '../../../src/plugin/context.js';
import type { Work } from './ledger.js';

export const CALLS = ['first', 'second'] as const;
export const MAPPED = ['item-0', 'item-1', 'item-2'] as const;

/** Unique, so a child that was started twice shows as two runs with one input. */
export function childId(parentId: string, name: string): string {
  return `${parentId}/${name}`;
}

/** Goes through every kind of wait. Each replay notes again how they ended: a child's result, or else its state. */
export async function parentWaits(
  { id, napMs = 0 }: Work,
  ctx: TaskContext<number>,
  note: (name: string, outcome: unknown) => void,
): Promise<void> {
  const inputOf = (name: string) => ({ id: childId(id, name), ms: 100, failThrough: name === 'second' ? 1 : 0 });
  const stateOf = (error: Error & { code?: string }) => {
    if (error.name !== 'ChildError') throw error;
    return error.code;
  };
  await Promise.all(CALLS.map(async (name) => note(name, await ctx.call(name, 'child', inputOf(name)).catch(stateOf))));

  const napBeganAt = await ctx.step('before the nap', monotonicMs);
  await ctx.wait('nap', napMs);
  note('nap', napBeganAt);

  const { outcomes } = await ctx.map('items', 'child', MAPPED.map(inputOf));
  for await (const { index, result, state } of outcomes) note(`item-${index}`, result ?? state);

  note('confirm', await ctx.ask('confirm', { question: 'Go on?' }));
}
