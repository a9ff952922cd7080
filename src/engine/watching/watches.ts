import { ServiceError } from '../../model/errors.js';
import { isFinal, isPrefetched, type Run } from '../../model/run.js';
import type { TaskState } from '../../model/task.js';
import { sleep } from '../clock.js';
import type { BatchResult, ResultsRequest, TaskView, WatchTarget, WatchUpdate } from '../contract.js';
import type { EngineOptions } from '../options.js';
import { getBatch, getRun } from '../reading/listings.js';
import type { CommitLoop } from '../transaction/commit-loop.js';
import type { Transaction } from '../transaction/transaction.js';
import { readResults, resultsPosition } from './batch-results.js';
import type { Feed } from './feed.js';
import { readRun, runCursor, runPosition } from './run-watch.js';
import { positionAfter, type Scope, ScopeReader, type Snapshot, scopePosition } from './scope-watch.js';
import { whenWhole } from './whole-commits.js';

/** How long a request waits for a node to take its prefetched runs back. A node that has died never does. */
const RECALL_MS = 3000;

/** How the rest of the engine shows things to callers. */
export interface Presenter {
  explain(run: Run): Run;
  view(state: TaskState): TaskView | undefined;
  /** Rejects if there is no such task. */
  task(name: string): Promise<unknown>;
}

/** Opens the streams and waits that callers ask for. */
export class Watches {
  private readonly scopes: ScopeReader;

  constructor(
    private readonly options: EngineOptions,
    private readonly feed: Feed,
    private readonly commits: CommitLoop,
    private readonly presenter: Presenter,
  ) {
    const { readable } = commits.quarantine;
    this.scopes = new ScopeReader(options.store, readable, presenter.view, presenter.explain, feed.progress);
  }

  /** Not subject to the limit on watchers: the run has been accepted, so a refusal now would mislead. */
  async untilFinal(run: Run, signal: AbortSignal): Promise<Run> {
    if (isFinal(run.state)) return run;
    const { feed, options } = this;
    const steps = feed.stream<Run, null>({ kind: 'run', id: run.id }, signal, null, async (next, topic) => {
      const known = topic.run ?? (feed.head.commit <= run.revision ? run : undefined);
      const latest =
        known ??
        (await topic.share('record', () =>
          whenWhole(options.store, feed, getRun(options.store, run.id), (one) => [one]),
        ));
      return isFinal(latest.state) ? { items: [latest], next, status: 'end' } : { items: [], next, status: 'idle' };
    });
    let final = run;
    try {
      for await (const [latest = final] of steps) final = latest;
    } catch (error) {
      if (!(error instanceof ServiceError) || error.code !== 'unavailable') throw error;
      const message = `run ${run.id} was accepted, but the wait for it has ended: ${error.message}`;
      throw new ServiceError(error.code, error.reason, message, { metadata: { run_id: run.id } });
    }
    return final;
  }

  /** The run once its node has said whether it had started, or as it is if that takes too long. */
  untilNotPrefetched(run: Run): Promise<Run> {
    const read = (): Promise<Run> => getRun(this.options.store, run.id);
    return this.pollForRecall(run, read, (latest) => isPrefetched(latest) && latest.stop !== undefined);
  }

  async untilNonePrefetched(name: string): Promise<void> {
    const read = (): Promise<number> => this.commits.submit({ decide: (tx) => tx.task(name).prefetched ?? 0 });
    await this.pollForRecall(1, read, (count) => count > 0);
  }

  async *batchResults(request: ResultsRequest, signal: AbortSignal): AsyncGenerator<readonly BatchResult[]> {
    const target = { kind: 'batch', id: request.batchId } as const;
    this.feed.assertRoom();
    yield* this.feed.stream(target, signal, resultsPosition(request), (from) =>
      readResults(this.options.store, request, from, this.commits.quarantine.readable),
    );
  }

  async *watch(
    target: WatchTarget,
    cursor: string | undefined,
    signal: AbortSignal,
  ): AsyncGenerator<readonly WatchUpdate[]> {
    const { feed, options, presenter } = this;
    if (target.kind === 'run') {
      const start = runPosition(cursor);
      await this.assertReached(start.sequence);
      feed.assertRoom();
      yield* feed.streamWithReports(target, signal, start, (from, topic) =>
        topic.share(runCursor(from), () => readRun(options.store, feed.head, target.id, from, presenter.explain)),
      );
      return;
    }
    const scope = await this.scopeOf(target);
    const snapshot = cursor ? undefined : await this.commits.submit({ decide: (tx) => this.snapshot(tx, scope) });
    const start = snapshot?.position ?? scopePosition(cursor ?? '', feed.progress.serial);
    await this.assertReached(start.sequence);
    let opening = snapshot && this.scopes.opening(scope, snapshot);
    feed.assertRoom();
    yield* feed.streamWithReports(target, signal, start, async (from, topic) => {
      const first = await opening?.next();
      if (first && !first.done) return { items: first.value, next: from, status: 'more' };
      opening = undefined;
      const key = `${from.sequence} ${from.part} ${from.revision}`;
      return topic.share(key, () => this.scopes.read(scope, feed.head, from));
    });
  }

  /** The request itself is stored already, so a read that fails only ends the wait. */
  private async pollForRecall<T>(first: T, read: () => Promise<T>, isPending: (value: T) => boolean): Promise<T> {
    const { clock } = this.options;
    const deadline = clock.monotonicMs() + RECALL_MS;
    let value = first;
    for (let waitMs = 2; isPending(value) && clock.monotonicMs() < deadline; waitMs *= 1.5) {
      await sleep(clock, waitMs);
      const next = await read().catch(() => undefined);
      if (next === undefined) break;
      value = next;
    }
    return value;
  }

  private async scopeOf(target: WatchTarget): Promise<Scope> {
    const { store } = this.options;
    if (target.kind === 'all') return {};
    if (target.kind !== 'task') return { batchId: (await getBatch(store, target.id)).id };
    await this.presenter.task(target.name);
    return { tasks: [target.name] };
  }

  /** Taken inside a transaction, where the counts and the trail's position agree exactly. */
  private async snapshot(tx: Transaction, { tasks, batchId }: Scope): Promise<Snapshot> {
    const names = batchId ? [] : (tasks ?? [...tx.deployment.tasks.keys()]);
    const batches = batchId ? [tx.batch(batchId) ?? (await getBatch(tx.store, batchId))] : tx.batches(tasks?.[0]);
    return {
      position: positionAfter(tx.head.lastEvent.sequence, this.feed.progress.serial),
      tasks: names.flatMap((name) => this.presenter.view({ ...tx.task(name) }) ?? []),
      batches: batches.map((batch) => ({ ...batch, outcomes: { ...batch.outcomes } })),
    };
  }

  /** A cursor from another node may be a little ahead of this one. One from another store must not pass for that. */
  private async assertReached(sequence: number): Promise<void> {
    if (sequence <= this.feed.head.lastEvent.sequence) return;
    if (sequence <= (await this.commits.submit({ decide: (tx) => tx.head.lastEvent.sequence }))) return;
    const message = 'the cursor is ahead of this store, which may have been restored: watch again without a cursor';
    throw new ServiceError('out_of_range', 'CURSOR_AHEAD', message);
  }
}
