import type { Member } from '../../model/head.js';
import type { AttemptStatus } from '../../model/reports.js';
import type { Run } from '../../model/run.js';
import type { EngineOptions } from '../options.js';
import { settle } from '../runs/settling.js';
import type { Transaction } from '../transaction/transaction.js';
import { withdraw } from './announcement.js';
import type { Lease } from './lease.js';

const RECOVERIES_PER_COMMIT = 500;
/** More lines than the largest log limit lets one attempt write. */
const LOG_GAP = 2 ** 27;
const REREAD_MS = 60_000;

/** Takes over the runs of nodes that have been silent for longer than those runs' leases. */
export class Recovery {
  /** For a node that has been looked at, the silence at which its next run is due. */
  private readonly nextDue = new Map<string, number>();
  /** For a node that has only unreadable runs left, when to read those again. On an exclusive store no silence grows. */
  private readonly rereadAt = new Map<string, number>();

  constructor(
    private readonly options: EngineOptions,
    private readonly node: string,
    private readonly lease: Lease,
  ) {}

  /** The other members that have been silent for long enough to be looked at. */
  overdue(members: readonly Member[]): Member[] {
    return members.filter(({ id, leaseMs = this.options.leaseMs, shortestLeaseMs = leaseMs }) => {
      if (id === this.node) return false;
      const silence = this.lease.silenceOf(id);
      if (silence < shortestLeaseMs) this.forget(id);
      const rereadAt = this.rereadAt.get(id);
      if (rereadAt !== undefined && this.options.clock.monotonicMs() < rereadAt) return false;
      return silence >= (this.nextDue.get(id) ?? shortestLeaseMs);
    });
  }

  async recover(tx: Transaction): Promise<void> {
    if (this.overdue(tx.head.nodes).length === 0) return;
    // Looked at again inside the transaction: a node renews its lease before it claims, so this sees every renewal
    // that a stored claim relies on.
    if (!this.options.store.exclusive) await this.lease.observeOthers();
    for (const member of this.overdue(tx.head.nodes)) await this.recoverNode(tx, member);
  }

  private async recoverNode(tx: Transaction, { id, lapsed, leaseMs = this.options.leaseMs }: Member): Promise<void> {
    const { store, logger, clock } = this.options;
    const silence = this.lease.silenceOf(id);
    const { runs: all, hasGaps } = await tx.runs.onNode(id);
    const leaseOf = (run: Run): number => (run.state === 'running' ? run.leaseMs : undefined) ?? leaseMs;
    const due = all.filter((run) => leaseOf(run) <= silence);
    const recovered = await recoverRuns(tx, id, due.slice(0, RECOVERIES_PER_COMMIT));
    if (recovered > 0) {
      tx.signal(id);
      tx.continueAtOnce();
      tx.afterCommit(() => logger.warn({ node: id, runs: recovered }, "recovered a dead node's runs"));
    }
    // Nothing looks for the runs of a node that is no member, so it stays one while any of them cannot be read.
    const hasNoneLeft = !hasGaps && recovered === all.length;
    if (silence >= leaseMs && (!lapsed || hasNoneLeft)) {
      withdraw(tx, id, hasNoneLeft ? 'remove' : 'lapse');
      // A record that is left behind does no harm.
      if (hasNoneLeft) tx.afterCommit(() => void store.forgetNode(id).catch(() => {}));
    }
    if (recovered < due.length) return;
    const later = [leaseMs, ...new Set(all.map(leaseOf))].filter((ms) => ms > silence);
    tx.afterCommit(() => {
      this.forget(id);
      if (later.length > 0) this.nextDue.set(id, Math.min(...later));
      else if (hasGaps) this.rereadAt.set(id, clock.monotonicMs() + REREAD_MS);
    });
  }

  private forget(node: string): void {
    this.nextDue.delete(node);
    this.rereadAt.delete(node);
  }
}

/** Resolves to how many it has recovered. */
async function recoverRuns(tx: Transaction, node: string, runs: readonly Run[]): Promise<number> {
  const running = runs.filter(({ state }) => state === 'running');
  const statuses = running.length === 0 ? [] : await tx.store.statuses(running.map(({ id }) => id));
  const byRun = new Map(statuses.map((status) => [status.runId, status]));
  const outputs = new Map(
    await Promise.all(running.map(async (run) => [run.id, await outputOf(tx, run, byRun.get(run.id))] as const)),
  );
  const error = { name: 'Interrupted', message: `node ${node} died or lost the store while the run was executing` };
  let recovered = 0;
  for (const run of runs) {
    if (tx.isFull) break;
    if (!tx.focusOn(run.task)) continue;
    const output = outputs.get(run.id);
    if (byRun.has(run.id)) tx.endedAttempts.push({ runId: run.id, attempt: run.attempt });
    settle(tx, output ? tx.amend(run, output) : run, { kind: 'node_died', error });
    recovered++;
  }
  tx.focus = undefined;
  return recovered;
}

/**
 * Takes over what a lost attempt has reported. Its node may only be frozen, and write a few more lines on waking, so the
 * log skips the positions that those would have.
 */
async function outputOf(tx: Transaction, run: Run, status: AttemptStatus | undefined): Promise<Partial<Run>> {
  const { logLines = 0, logBytes, progress, progressRevision } = status?.attempt === run.attempt ? status : run;
  let end = logLines;
  // A report's lines are stored before its status is.
  for (let more = true; more; ) {
    const page = await tx.store.logs(run.id, end, 100);
    const from = end;
    for (const { start, lines } of page.entries) if (start === end) end += lines.length;
    more = page.more && end > from;
  }
  const logGaps = [...(run.logGaps ?? []), [end, end + LOG_GAP] as const];
  return { logLines: end + LOG_GAP, logGaps, logBytes, progress, progressRevision };
}
