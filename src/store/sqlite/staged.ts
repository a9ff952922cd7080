import type { Commit, Stage } from '../store.js';

/** What the writer has been sent of a commit that is still being decided. */
export class Staged {
  count = 0;
  #events = 0;
  readonly #records = new Set<object>();

  add({ newRuns, changedRuns, events, items }: Stage): void {
    this.count++;
    this.#events += events.length;
    for (const records of [newRuns, changedRuns, items]) for (const record of records) this.#records.add(record);
  }

  restOf({ newRuns, changedRuns, events, items }: Commit): Stage {
    const unsent = (record: object): boolean => !this.#records.has(record);
    return {
      newRuns: newRuns.filter(unsent),
      changedRuns: changedRuns.filter(unsent),
      events: events.slice(this.#events),
      items: items.filter(unsent),
    };
  }
}
