import type { StoreKind } from '../cluster.js';
import { CLOCK_FAULTS } from './clock-faults.js';
import type { Fault } from './fault.js';
import { PLUGIN_FAULTS } from './plugin-faults.js';
import { PROCESS_FAULTS } from './process-faults.js';
import { STORE_FAULTS } from './store-faults.js';

export const FAULTS: readonly Fault[] = [...PROCESS_FAULTS, ...STORE_FAULTS, ...CLOCK_FAULTS, ...PLUGIN_FAULTS];

/** A pattern is a kind's name, or the first words of several names, such as `mongo-clock`. */
export function matches({ name }: Fault, pattern: string): boolean {
  const isExact = FAULTS.some((fault) => fault.name === pattern);
  return isExact ? name === pattern : name.startsWith(`${pattern}-`);
}

/** One round of faults for a store: each kind as often as its weight says. */
export function roundOf(store: StoreKind, only?: readonly string[]): Fault[] {
  return FAULTS.filter((fault) => (fault.store ?? store) === store)
    .filter((fault) => only?.some((pattern) => matches(fault, pattern)) ?? true)
    .flatMap((fault) => Array<Fault>(fault.weight ?? 1).fill(fault));
}
