import { SYSTEM } from '../../model/caller.js';
import type { Run } from '../../model/run.js';
import type { TaskState } from '../../model/task.js';
import type { Catalog, Plugin, Runners } from '../../runner/contract.js';
import { feedBatches } from '../batches/feeding.js';
import type { Turn } from '../turn/turn.js';
import type { Executions } from './executions.js';
import { nextRuns } from './lanes.js';

const CLAIMS_PER_TURN = 1000;

interface Line {
  readonly plugin: Plugin;
  readonly runs: Run[];
  next: number;
  /** The task's runs on this node. */
  load: number;
  /** Whether more runs might have started than a page or a turn holds. */
  readonly cut: boolean;
}

/** Claims runs for this node's free threads. */
export class Dispatcher {
  /** When each task last started a run here, in claims, which settles ties. */
  private readonly servedAt = new Map<string, number>();
  private claims = 0;

  constructor(
    private readonly catalog: Catalog,
    private readonly runners: Runners,
    private readonly executions: Executions,
  ) {}

  /** Whether a turn might claim anything, given these counts. */
  hasWork(tasks: readonly TaskState[]): boolean {
    const { busy, max } = this.runners.threads;
    return tasks.some((task) => {
      const plugin = this.catalog.plugins.get(task.name);
      if (!plugin || slots(plugin, task) <= 0) return false;
      return busy < max || (plugin.spec.isolation === 'shared' && this.executions.load(task.name) > 0);
    });
  }

  async dispatch(turn: Turn): Promise<void> {
    const lines: Line[] = [];
    let starved = false;
    for (const plugin of this.catalog.plugins.values()) {
      const { spec } = plugin;
      const task = turn.task(spec.name);
      if (task.ready + task.pendingItems === 0) continue;
      const room = this.room(plugin, task, CLAIMS_PER_TURN);
      const load = this.executions.load(spec.name);
      starved ||= room === 0 && load === 0 && task.ready > 0 && slots(plugin, task) > 0;
      if (task.pendingItems > 0) await feedBatches(turn, spec, room);
      if (room === 0 || turn.task(spec.name).ready === 0) continue;
      const runs = await nextRuns(turn, spec, room);
      if (runs.length > 0)
        lines.push({ plugin, runs, next: 0, load, cut: runs.length < room || room === CLAIMS_PER_TURN });
    }
    await this.claimInTurns(turn, lines, starved);
  }

  /** Each next thread goes to the task that has the fewest runs here, so that no backlog starves another task. */
  private async claimInTurns(turn: Turn, lines: Line[], starved: boolean): Promise<void> {
    const plan = this.runners.plan();
    const servedAt = (line: Line): number => this.servedAt.get(line.plugin.spec.name) ?? 0;
    const start = this.claims;
    while (lines.length > 0 && (this.claims === start || !turn.full)) {
      if (turn.holdsUp) await turn.giveWay();
      const line = lines.reduce((a, b) => ((b.load - a.load || servedAt(b) - servedAt(a)) < 0 ? b : a));
      const { plugin } = line;
      const run = line.runs[line.next++];
      const batch = run?.batchId ? turn.batch(run.batchId) : undefined;
      if (run && (batch?.stopping || this.executions.isLive(run.id))) continue;
      // A run that has crashed a runner gets its own, so that it cannot use up its neighbours' crashes.
      const alone = (run?.crashes ?? 0) > 0;
      // Items must not be in flight beyond the threads when a budget may be passed at any moment.
      const ahead = !starved && batch?.maxFailures === undefined && batch?.maxFailureRatio === undefined;
      // A shared thread that is fed for ever is never free. While a task has no thread, one of them drains.
      const yields = starved && plugin.spec.isolation === 'shared' && !plan.needsThread(plugin, alone);
      if (!run || yields || !plan.take(plugin, { alone, ahead })) {
        if (yields) starved = false;
        if (!run && line.cut && slots(plugin, turn.task(plugin.spec.name)) > 0) turn.continueAt(turn.now);
        lines.splice(lines.indexOf(line), 1);
        continue;
      }
      line.load++;
      this.servedAt.set(run.task, ++this.claims);
      this.claim(turn, run, plugin, alone);
    }
  }

  private claim(turn: Turn, queued: Run, plugin: Plugin, alone: boolean): void {
    const { version, resumable, retry } = plugin.spec;
    const patch = {
      state: 'running',
      readyQueue: undefined,
      node: turn.node,
      attempt: queued.attempt + 1,
      startedAt: queued.startedAt ?? turn.now,
      attemptStartedAt: turn.now,
      version,
      resumable: resumable || undefined,
      retry,
    } as const;
    const run = turn.change(queued, patch, SYSTEM, { action: 'run.claim' });
    turn.afterCommit(() => this.executions.start(run, plugin, alone));
  }

  /** How many runs of a task could start now, if no other task took a thread. */
  private room(plugin: Plugin, task: TaskState, most: number): number {
    const wanted = Math.min(slots(plugin, task), most);
    if (wanted <= 0) return 0;
    const plan = this.runners.plan();
    let room = 0;
    while (room < wanted && plan.take(plugin, { alone: false, ahead: true })) room++;
    return room;
  }
}

/** How many of a task's waiting runs its own limits allow to start. Limits per key are seen to run by run. */
function slots({ spec }: Plugin, task: TaskState): number {
  if (task.paused) return 0;
  const waiting = task.ready + task.pendingItems;
  return spec.concurrencyKey === undefined ? Math.min(waiting, spec.concurrency - task.running) : waiting;
}
