import type { Run } from '../../model/run.js';

const SHARED_PAGES = 4;

/** Something that can be watched: a run, a batch, a task or everything. It exists only while it has watchers. */
export class Topic {
  watchers = 0;
  /** Rises whenever there may be something new. */
  version = 0;
  /** For a run: its record, if this node wrote the change that raised `version`. */
  run: Run | undefined;
  private sleepers = new Set<() => void>();
  private readonly pages = new Map<string, Promise<unknown>>();

  notify(run?: Run): void {
    this.version++;
    this.run = run;
    this.pages.clear();
    const { sleepers } = this;
    if (sleepers.size === 0) return;
    this.sleepers = new Set();
    for (const wake of sleepers) wake();
  }

  /** Resolves once `version` has moved on from `seen`, or `signal` has fired. */
  changed(seen: number, signal: AbortSignal): Promise<void> {
    if (seen !== this.version || signal.aborted) return Promise.resolve();
    return new Promise((resolve) => {
      const { sleepers } = this;
      const wake = (): void => {
        sleepers.delete(wake);
        signal.removeEventListener('abort', wake);
        resolve();
      };
      sleepers.add(wake);
      signal.addEventListener('abort', wake);
    });
  }

  /** Watchers that are at the same position share one read. */
  share<T>(position: string, read: () => Promise<T>): Promise<T> {
    let page = this.pages.get(position) as Promise<T> | undefined;
    if (!page) {
      page = read();
      page.catch(() => this.pages.delete(position));
      this.pages.set(position, page);
      if (this.pages.size > SHARED_PAGES) this.pages.delete(this.pages.keys().next().value as string);
    }
    return page;
  }
}
