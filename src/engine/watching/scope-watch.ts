import type { AuditEvent } from '../../model/audit.js';
import type { Batch } from '../../model/batch.js';
import { ServiceError } from '../../model/errors.js';
import type { Head } from '../../model/head.js';
import { isId } from '../../model/ids.js';
import { isFinal, type Run } from '../../model/run.js';
import { idleTask, type TaskState } from '../../model/task.js';
import type { StoreReader } from '../../store/store.js';
import type { TaskView, WatchUpdate } from '../contract.js';
import { withProgress, withStatus } from '../reading/progress.js';
import type { ReadableRuns } from '../transaction/readable-runs.js';
import type { Step } from './feed.js';
import { formatCursor, loadRunsOf, parseCursor, runAt, runUpdate } from './history.js';
import type { RecentProgress } from './recent-progress.js';

/** One event makes up to three messages, in this order, and a cursor can point between them. */
const RUN = 0;
const TASK = 1;
const BATCH = 2;

/** A task, a batch or everything. */
export interface Scope {
  readonly tasks?: readonly [string];
  readonly batchId?: string;
}

export interface ScopePosition {
  readonly sequence: number;
  /** The last message received of that event. */
  readonly part: number;
  /** Progress up to this serial of the node's `RecentProgress` has been received. */
  readonly revision: number;
}

/** The state at one point of the trail. */
export interface Snapshot {
  readonly position: ScopePosition;
  readonly tasks: readonly TaskView[];
  readonly batches: readonly Batch[];
}

export function positionAfter(sequence: number, revision: number): ScopePosition {
  return { sequence, part: BATCH, revision };
}

export function scopePosition(cursor: string, revision: number): ScopePosition {
  const [sequence = 0, part = 0] = parseCursor('e', cursor, 2);
  return { sequence, part, revision };
}

/** Reads the changes in a scope from the audit trail. */
export class ScopeReader {
  constructor(
    private readonly store: StoreReader,
    private readonly readable: ReadableRuns,
    private readonly view: (state: TaskState) => TaskView | undefined,
    private readonly explain: (run: Run) => Run,
    private readonly progress: RecentProgress,
  ) {}

  /** The snapshot's tasks and batches, and then the runs that were running at that point and have not changed since. */
  async *opening(scope: Scope, { position, tasks, batches }: Snapshot): AsyncGenerator<readonly WatchUpdate[]> {
    const cursor = formatCursor('e', position.sequence, position.part);
    yield [
      ...tasks.map((task) => ({ kind: 'task', task, taskName: task.spec.name, cursor }) as const),
      ...batches.map((batch) => ({ kind: 'batch', batch, taskName: batch.task, cursor }) as const),
    ];
    if (!tasks.some((task) => task.executing) && !batches.some((batch) => batch.running > 0)) return;
    for (let beforeId: string | undefined, more = true; more; ) {
      const page = await this.readable.listRuns({ ...scope, states: ['running'], beforeId, limit: 200 });
      const unchanged = page.entries.filter((run) => run.sequence <= position.sequence);
      yield (await withProgress(this.store, unchanged)).map((run) => runUpdate(run, cursor));
      beforeId = page.entries.at(-1)?.id;
      more = page.more && beforeId !== undefined;
    }
  }

  async read(scope: Scope, head: Head, from: ScopePosition): Promise<Step<WatchUpdate, ScopePosition>> {
    const after = from.part < BATCH ? from.sequence - 1 : from.sequence;
    if (after < head.prunedEvent.sequence) throw expired();
    const page = await this.store.events({ ...scope, after, before: head.lastEvent.sequence + 1, limit: 500 });
    const { entries: events, runs } = await loadRunsOf(
      this.readable,
      page.entries,
      (event) => event.state && event.runId,
    );
    const { tasks, batches } = await this.recordsFor(scope, events);

    const items: WatchUpdate[] = [];
    for (const event of events) {
      const isDue = (part: number): boolean => event.sequence > from.sequence || part > from.part;
      const cursor = (part: number): string => formatCursor('e', event.sequence, part);
      const taskName = event.task ?? '';
      const run = runs.get(event.runId ?? '');
      if (event.state && isDue(RUN) && (run || !this.readable.damaged.has(event.runId ?? ''))) {
        if (!run) throw expired();
        const isLatest = event.sequence === run.sequence;
        const shown = isLatest ? this.explain(withStatus(run, this.progress.get(run.id))) : runAt(run, event);
        items.push(runUpdate(shown, cursor(RUN), event.at));
      }
      const task = !scope.batchId && isDue(TASK) && this.taskAt(tasks.get(taskName) ?? idleTask(taskName), event);
      if (task) items.push({ kind: 'task', task, taskName, cursor: cursor(TASK) });
      const batch = batchAt(batches.get(event.batchId ?? ''), event);
      if (batch) items.push({ kind: 'batch', batch, taskName, cursor: cursor(BATCH) });
    }

    if (page.more || events.length < page.entries.length) {
      return { items, next: positionAfter(events.at(-1)?.sequence ?? after, from.revision), status: 'more' };
    }
    const sequence = Math.max(head.lastEvent.sequence, from.sequence);
    const next = positionAfter(sequence, this.progress.serial);
    const watched = batches.get(scope.batchId ?? '');
    if (watched && watched.state !== 'running' && watched.sequence <= sequence) return { items, next, status: 'end' };
    const cursor = formatCursor('e', sequence, BATCH);
    for (const run of await this.progressed(scope, from.revision)) {
      // A run that has changed since is sent with its event.
      if (run.sequence <= sequence) items.push(runUpdate(run, cursor));
    }
    return { items, next, status: 'idle' };
  }

  /** The running runs of a scope that have reported progress after a serial. */
  private async progressed({ tasks, batchId }: Scope, serial: number): Promise<Run[]> {
    const statuses = this.progress
      .since(serial)
      .filter((status) => (!tasks || status.task === tasks[0]) && (!batchId || status.batchId === batchId));
    if (statuses.length === 0) return [];
    const byRun = new Map(statuses.map((status) => [status.runId, status]));
    return (await this.readable.runs([...byRun.keys()])).flatMap((run) => {
      if (isFinal(run.state)) this.progress.forget(run.id);
      const shown = withStatus(run, byRun.get(run.id));
      return shown === run ? [] : [shown];
    });
  }

  private async recordsFor(
    scope: Scope,
    events: readonly AuditEvent[],
  ): Promise<{ tasks: Map<string, TaskState>; batches: Map<string, Batch> }> {
    // A refused request may have named anything as its batch.
    const batchIds = [...new Set([scope.batchId ?? '', ...events.map((event) => event.batchId ?? '')])].filter(isId);
    const [tasks, batches] = await Promise.all([
      scope.batchId || events.length === 0 ? [] : this.store.tasks(),
      batchIds.length === 0 ? [] : this.store.batches(batchIds),
    ]);
    return {
      tasks: new Map(tasks.map((task) => [task.name, task])),
      batches: new Map(batches.map((batch) => [batch.id, batch])),
    };
  }

  /** Every change of status is sent. Counts are sent only where they are exact: at the task's latest event. */
  private taskAt(state: TaskState, event: AuditEvent): TaskView | undefined {
    if (event.sequence === state.sequence) return this.view(state);
    if (!event.taskStatus) return undefined;
    return this.view({ ...state, running: event.taskStatus === 'executing' ? 1 : 0 });
  }
}

/** A batch's start and its latest state are sent, which includes its end. The counts between are coalesced. */
function batchAt(batch: Batch | undefined, event: AuditEvent): Batch | undefined {
  if (!batch || event.sequence === batch.sequence) return batch;
  if (event.action !== 'batch.start' || event.outcome !== 'ok') return undefined;
  const outcomes = { succeeded: 0, failed: 0, timed_out: 0, cancelled: 0, interrupted: 0 };
  const unfinished = { state: 'running', stopping: undefined, stopReason: undefined, finishedAt: undefined } as const;
  return { ...batch, ...unfinished, expanded: 0, running: 0, settled: 0, outcomes };
}

function expired(): ServiceError {
  const message = 'the changes after this cursor have passed the retention period: watch again without a cursor';
  return new ServiceError('out_of_range', 'CURSOR_EXPIRED', message);
}
