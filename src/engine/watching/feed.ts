import type { AuditEvent } from '../../model/audit.js';
import { ServiceError } from '../../model/errors.js';
import { EMPTY_HEAD, type Head } from '../../model/head.js';
import type { AttemptStatus } from '../../model/reports.js';
import type { Run } from '../../model/run.js';
import type { Commit, StoreReader } from '../../store/store.js';
import type { WatchTarget } from '../contract.js';
import { RecentProgress } from './recent-progress.js';
import { Topic } from './topic.js';

/** One step of a stream: what to send, and where to go on from. */
export interface Step<Item, Position> {
  readonly items: readonly Item[];
  readonly next: Position;
  /** `more`: read on at once. `idle`: wait for a change first. */
  readonly status: 'more' | 'idle' | 'end';
}

/** Follows the commits of all nodes, and wakes the watchers that each concerns. */
export class Feed {
  /** Everything up to this head can be read. */
  head: Head = EMPTY_HEAD;
  watchers = 0;
  /** How many of them are sent log lines and progress. */
  reportWatchers = 0;
  readonly progress = new RecentProgress();
  /** While set, every stream and wait ends with it. */
  private interruption: ServiceError | undefined;
  /** Watchers have been woken for everything up to this head. */
  private announced: Head = EMPTY_HEAD;
  private catchingUp = false;
  private readonly topics = {
    all: new Map<string, Topic>(),
    task: new Map<string, Topic>(),
    batch: new Map<string, Topic>(),
    run: new Map<string, Topic>(),
  };

  constructor(
    private readonly store: StoreReader,
    private readonly maxWatchers: number,
  ) {}

  interrupt(reason: ServiceError | undefined): void {
    this.interruption = reason;
    if (reason) this.notifyAll();
  }

  committed(commit: Commit): void {
    const follows = commit.head.commit === this.announced.commit + 1;
    this.advance(commit.head);
    if (follows) this.announced = commit.head;
    for (const { runId } of commit.endedAttempts ?? []) this.progress.forget(runId);
    if (this.watchers === 0) return;
    for (const run of commit.newRuns) this.notifyRun(run);
    for (const run of commit.changedRuns) this.notifyRun(run);
    for (const { name } of commit.tasks) this.topics.task.get(name)?.notify();
    for (const { id } of commit.batches) this.topics.batch.get(id)?.notify();
    if (commit.changedRuns.length + commit.events.length > 0) this.topics.all.get('')?.notify();
  }

  /** Wakes the watchers of runs whose attempts have reported log lines or progress. */
  reported(statuses: readonly AttemptStatus[]): void {
    if (this.reportWatchers === 0) return;
    const { run, task, batch, all } = this.topics;
    for (const status of statuses) {
      run.get(status.runId)?.notify();
      if (task.size + batch.size + all.size === 0 || !this.progress.add(status)) continue;
      task.get(status.task)?.notify();
      if (status.batchId) batch.get(status.batchId)?.notify();
      all.get('')?.notify();
    }
  }

  /** Learns of a head that came from elsewhere, and wakes the watchers of what changed on the way to it. */
  advance(head: Head): void {
    if (head.commit <= this.head.commit) return;
    this.head = head;
    queueMicrotask(() => void this.catchUp());
  }

  /** Call it in the same tick as `stream` begins, or others may take the room. */
  assertRoom(): void {
    if (this.watchers >= this.maxWatchers) {
      const message = `this node has ${this.maxWatchers} watchers already: use another node, or raise --max-watchers`;
      throw new ServiceError('resource_exhausted', 'TOO_MANY_WATCHERS', message);
    }
  }

  /** Yields the steps of a stream, each read only when the last has been taken. */
  async *stream<Item, Position>(
    target: WatchTarget,
    signal: AbortSignal,
    start: Position,
    read: (position: Position, topic: Topic) => Promise<Step<Item, Position>>,
    withReports = false,
  ): AsyncGenerator<readonly Item[]> {
    const { topic, leave } = this.join(target, withReports ? 1 : 0);
    // A reader that has stopped may never resume this generator, so its place is freed when its call ends.
    signal.addEventListener('abort', leave);
    try {
      for (let position = start; ; ) {
        signal.throwIfAborted();
        const { version } = topic;
        const { interruption } = this;
        // At shutdown the store is still open, so what was stored last is sent before the stream ends.
        const step = await read(position, topic);
        if (step.items.length > 0) yield step.items;
        if (step.status === 'end') return;
        if (interruption) throw interruption;
        position = step.next;
        if (step.status === 'idle') await topic.changed(version, signal);
        else await new Promise(setImmediate);
      }
    } finally {
      signal.removeEventListener('abort', leave);
      leave();
    }
  }

  /** The same for a stream that shows log lines or progress. */
  streamWithReports<Item, Position>(
    target: WatchTarget,
    signal: AbortSignal,
    start: Position,
    read: (position: Position, topic: Topic) => Promise<Step<Item, Position>>,
  ): AsyncGenerator<readonly Item[]> {
    return this.stream(target, signal, start, read, true);
  }

  private join(target: WatchTarget, reportWatchers: 0 | 1): { topic: Topic; leave: () => void } {
    const topics = this.topics[target.kind];
    const key = target.kind === 'all' ? '' : target.kind === 'task' ? target.name : target.id;
    const topic = topics.get(key) ?? new Topic();
    topics.set(key, topic);
    topic.watchers++;
    this.watchers++;
    this.reportWatchers += reportWatchers;
    let left = false;
    const leave = (): void => {
      if (left) return;
      left = true;
      this.watchers--;
      this.reportWatchers -= reportWatchers;
      if (--topic.watchers === 0) topics.delete(key);
    };
    return { topic, leave };
  }

  private async catchUp(): Promise<void> {
    if (this.catchingUp) return;
    this.catchingUp = true;
    while (this.announced.commit < this.head.commit) {
      const { announced: from, head: to } = this;
      // Waking everyone is always right; it only costs each a read.
      if (this.watchers > 0) await this.announce(from, to).catch(() => this.notifyAll());
      if (to.commit > this.announced.commit) this.announced = to;
    }
    this.catchingUp = false;
  }

  private async announce(from: Head, to: Head): Promise<void> {
    const changes = to.lastEvent.sequence - from.lastEvent.sequence;
    const topics = Object.values(this.topics).reduce((sum, { size }) => sum + size, 0);
    if (topics <= 4 || changes > topics * 20) return this.notifyAll();
    const before = to.lastEvent.sequence + 1;
    for (let after = from.lastEvent.sequence; after < before - 1; ) {
      const { entries } = await this.store.events({ after, before, limit: 1000 });
      for (const event of entries) this.notifyEvent(event);
      after = entries.at(-1)?.sequence ?? before;
    }
    // An item that joined a run gets its outcome in an event that does not name its batch.
    for (const topic of this.topics.batch.values()) topic.notify();
    this.topics.all.get('')?.notify();
  }

  private notifyEvent({ runId, task }: AuditEvent): void {
    if (runId) this.topics.run.get(runId)?.notify();
    if (task) this.topics.task.get(task)?.notify();
  }

  private notifyRun(run: Run): void {
    const { id, task, batchId } = run;
    this.topics.run.get(id)?.notify(run);
    this.topics.task.get(task)?.notify();
    if (batchId) this.topics.batch.get(batchId)?.notify();
  }

  notifyAll(): void {
    for (const topics of Object.values(this.topics)) for (const topic of topics.values()) topic.notify();
  }
}
