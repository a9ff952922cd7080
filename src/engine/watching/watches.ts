import { ServiceError } from '../../model/errors.js';
import { isFinal, type Run } from '../../model/run.js';
import { readResults, resultsPosition } from '../batches/results.js';
import type { BatchResult, ResultsRequest, WatchTarget, WatchUpdate } from '../contract.js';
import { getBatch, getRun } from '../listings.js';
import { pluginNamed } from '../not-found.js';
import type { EngineOptions } from '../options.js';
import type { TaskRegistry } from '../tasks/registry.js';
import type { Turn } from '../turn/turn.js';
import type { TurnLoop } from '../turn/turn-loop.js';
import { whenWhole } from '../whole-commits.js';
import type { Feed } from './feed.js';
import { readRun, runCursor, runPosition } from './run-watch.js';
import { positionAfter, type Scope, ScopeReader, type Snapshot, scopePosition } from './scope-watch.js';

/** Opens the streams and waits that callers ask for. */
export class Watches {
  private readonly scopes: ScopeReader;

  constructor(
    private readonly options: EngineOptions,
    private readonly feed: Feed,
    private readonly turns: TurnLoop,
    private readonly registry: TaskRegistry,
  ) {
    this.scopes = new ScopeReader(options.store, (state) => registry.view(state));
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

  async *batchResults(request: ResultsRequest, signal: AbortSignal): AsyncGenerator<readonly BatchResult[]> {
    const target = { kind: 'batch', id: request.batchId } as const;
    this.feed.assertRoom();
    yield* this.feed.stream(target, signal, resultsPosition(request), (from) =>
      readResults(this.options.store, request, from),
    );
  }

  async *watch(
    target: WatchTarget,
    cursor: string | undefined,
    signal: AbortSignal,
  ): AsyncGenerator<readonly WatchUpdate[]> {
    const { feed, options } = this;
    if (target.kind === 'run') {
      const start = runPosition(cursor);
      await this.assertReached(start.sequence);
      feed.assertRoom();
      yield* feed.stream(target, signal, start, (from, topic) =>
        topic.share(runCursor(from), () => readRun(options.store, feed.head, target.id, from)),
      );
      return;
    }
    const scope = await this.scopeOf(target);
    const snapshot = cursor ? undefined : await this.turns.submit({ decide: (turn) => this.snapshot(turn, scope) });
    const start = snapshot?.position ?? scopePosition(cursor ?? '', feed.head);
    await this.assertReached(start.sequence);
    let opening = snapshot && this.scopes.opening(scope, snapshot);
    feed.assertRoom();
    yield* feed.stream(target, signal, start, async (from, topic) => {
      const first = await opening?.next();
      if (first && !first.done) return { items: first.value, next: from, status: 'more' };
      opening = undefined;
      const key = `${from.sequence} ${from.part} ${from.revision}`;
      return topic.share(key, () => this.scopes.read(scope, feed.head, from));
    });
  }

  private async scopeOf(target: WatchTarget): Promise<Scope> {
    const { catalog, store } = this.options;
    if (target.kind === 'all') return {};
    if (target.kind === 'task') return { tasks: [pluginNamed(catalog, target.name).spec.name] };
    return { batchId: (await getBatch(store, target.id)).id };
  }

  /** Taken inside a turn, where the counts and the trail's position agree exactly. */
  private async snapshot(turn: Turn, { tasks, batchId }: Scope): Promise<Snapshot> {
    const names = batchId ? [] : (tasks ?? [...this.options.catalog.plugins.keys()].sort());
    const batches = batchId ? [turn.batch(batchId) ?? (await getBatch(turn.store, batchId))] : turn.batches(tasks?.[0]);
    return {
      position: positionAfter(turn.head.lastEvent.sequence, turn.base.head.commit),
      tasks: names.flatMap((name) => this.registry.view({ ...turn.task(name) }) ?? []),
      batches: batches.map((batch) => ({ ...batch, outcomes: { ...batch.outcomes } })),
    };
  }

  /** A cursor from another node may be a little ahead of this one. One from another store must not pass for that. */
  private async assertReached(sequence: number): Promise<void> {
    if (sequence <= this.feed.head.lastEvent.sequence) return;
    if (sequence <= (await this.turns.submit({ decide: (turn) => turn.head.lastEvent.sequence }))) return;
    const message = 'the cursor is ahead of this store, which may have been restored: watch again without a cursor';
    throw new ServiceError('out_of_range', 'CURSOR_AHEAD', message);
  }
}
