/**
 * A waiting run keeps its slot, so a call can deadlock: the child needs a slot, and every run that holds one waits,
 * through its own children, for the caller. This follows who waits for whom from the child, and finds the way back.
 */
import { ServiceError } from '../../model/errors.js';
import { holdsSlot, isFinal, type Run } from '../../model/run.js';
import { takenSlots } from '../../model/task.js';
import type { Transaction } from '../transaction/transaction.js';
import { loadSlots, slotsTakenBy } from './slots.js';

/** Beyond this many runs, it is taken that one of them will end. */
const MAX_VISITS = 2000;

/** The runs on the way from a slot or run to the caller, or undefined if it does not depend on the caller. */
type Path = readonly Run[] | undefined;

export class CycleSearch {
  /** The runs and slots on the way so far. Coming back to one of them closes a cycle. */
  private readonly entered = new Set<string>();
  private visits = 0;

  constructor(
    private readonly tx: Transaction,
    private readonly caller: Run,
  ) {}

  async assertCanStart(task: string, concurrencyKey: string | undefined): Promise<void> {
    this.refuse(
      await this.fromSlot(task, concurrencyKey),
      `needs a slot of ${task}, and each is held by a run that waits`,
    );
  }

  /** A child joins a run of its own input, or waits for it. */
  async assertCanEnd(sameInput: readonly Run[]): Promise<void> {
    for (const run of sameInput)
      if (!isFinal(run.state)) this.refuse(await this.fromRun(run), 'has the same input as a run that waits');
  }

  private refuse(path: Path, problem: string): void {
    if (!path) return;
    const cycle = [...path.map(({ task, id }) => `${task} (run ${id})`), path[0]?.task].join(' → ');
    throw new ServiceError(
      'failed_precondition',
      'CALL_CYCLE',
      `the child would never end: it ${problem} for it: ${cycle}`,
    );
  }

  private async fromRun(run: Run | undefined): Promise<Path> {
    if (!run || run.id === this.caller.id) return run && [run];
    const needsSlot = run.state === 'queued' && !holdsSlot(run);
    const rest = await this.enter(run.id, () => (needsSlot ? this.fromQueue(run) : this.fromWaits(run)));
    return rest && [run, ...rest];
  }

  private async fromQueue({ id, task, concurrencyKey, readyQueue, dedupKey }: Run): Promise<Path> {
    if (readyQueue || !dedupKey) return this.fromSlot(task, concurrencyKey);
    await this.tx.runs.loadKeys('dedupKey', [dedupKey]);
    return this.fromRun(this.tx.runs.withKey('dedupKey', dedupKey).find(({ successors }) => successors?.includes(id)));
  }

  private async enter(name: string, search: () => Promise<Path>): Promise<Path> {
    if (this.entered.has(name)) return [];
    if (++this.visits > MAX_VISITS) return undefined;
    this.entered.add(name);
    const path = await search();
    this.entered.delete(name);
    return path;
  }

  private async fromWaits({ waits = [] }: Run): Promise<Path> {
    const { tx } = this;
    await tx.runs.load(waits.flatMap(({ childId }) => childId ?? []));
    for (const { childId, batchId } of waits) {
      const path = childId ? await this.fromRun(tx.runs.peek(childId)) : batchId && (await this.fromBatch(batchId));
      if (path) return path;
    }
    return undefined;
  }

  private async fromBatch(batchId: string): Promise<Path> {
    if (this.caller.batchId === batchId) return [this.caller];
    const { tx } = this;
    const batch = tx.batch(batchId);
    if (!batch || !tx.deployment.tasks.get(batch.task)?.policy.resumable) return undefined;
    const joins = batch.joining > 0 ? await tx.store.items({ by: 'waitingInBatch', batchId, limit: MAX_VISITS }) : [];
    const joinedIds = joins.flatMap(({ runId }) => runId ?? []);
    await tx.runs.load(joinedIds);
    const items = [
      ...(await tx.runs.findSome({ batchId, states: ['waiting', 'running'] }, MAX_VISITS)),
      ...(await tx.runs.findSome({ batchId, states: ['queued'] }, 1)).slice(0, 1),
      ...joinedIds.map((id) => tx.runs.peek(id)),
    ];
    for (const item of items) {
      const path = await this.fromRun(item);
      if (path) return path;
    }
    const isKeyed = tx.deployment.tasks.get(batch.task)?.policy.concurrencyKey !== undefined;
    return batch.expanded < batch.total && !isKeyed ? this.fromSlot(batch.task, undefined) : undefined;
  }

  private fromSlot(task: string, key: string | undefined): Promise<Path> {
    return this.enter(`${task} ${key}`, () => this.fromHolders(task, key));
  }

  private async fromHolders(task: string, key: string | undefined): Promise<Path> {
    const { tx } = this;
    const state = tx.task(task);
    const policy = tx.deployment.tasks.get(task)?.policyFor(state);
    // Only a resumable task's runs can wait.
    if (!policy?.resumable) return undefined;
    const concurrencyKey = policy.concurrencyKey === undefined ? undefined : key;
    await loadSlots(tx, task, [concurrencyKey]);
    const taken = concurrencyKey === undefined ? takenSlots(state) : slotsTakenBy(tx, task, concurrencyKey);
    if (taken < policy.concurrency || taken > MAX_VISITS) return undefined;
    const holders = await tx.runs.findAll({ tasks: [task], states: ['waiting', 'running'], concurrencyKey });
    if (state.continuing) {
      const front = await tx.runs.readyQueue(task, state.continuing);
      holders.push(
        ...front.filter((run) => run.keepsSlot && (!concurrencyKey || run.concurrencyKey === concurrencyKey)),
      );
    }
    const paths: Path[] = [];
    for (const holder of holders) paths.push(await this.fromRun(holder));
    const stuck = paths.filter((path) => path !== undefined);
    return stuck.length >= policy.concurrency
      ? stuck.reduce((a, b) => (b.at(-1)?.id === this.caller.id ? b : a))
      : undefined;
  }
}
