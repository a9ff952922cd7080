import type { AuditEvent, Run, RunError, RunState } from '../../../src/client/index.js';
import type { Evidence } from '../evidence.js';
import type { Execution } from '../plugin/ledger.js';
import { POLICIES, type Policy } from '../plugin/policies.js';

/** How long a runner that was frozen with its node may take to kill itself, on a busy machine. */
export const OVERRUN_MS = 1000;

/** How long after a fault's end its node may still lose an attempt to it, as when it learns that its lease has lapsed. */
export const AFTERMATH_MS = 5000;

/** Yields a sentence for each violation that it finds. */
export type Check = (index: EvidenceIndex) => Iterable<string>;

/** A time during which an execution's code certainly was under way. */
export interface Span {
  readonly execution: Execution;
  readonly from: number;
  readonly to: number;
}

/** The evidence, indexed. */
export class EvidenceIndex {
  readonly runs: ReadonlyMap<string, Run>;
  /** The events that changed each run. */
  readonly histories: ReadonlyMap<string, AuditEvent[]>;
  /** Each run's, in order of attempt. */
  readonly executions: ReadonlyMap<string, Execution[]>;
  readonly spans: Span[] = [];
  /** The executions that went on for an instant after waking, when their runs had been taken over. */
  readonly overruns: { execution: Execution; ms: number }[] = [];
  private readonly reportedEnds = new Map<string, number>();

  constructor(readonly evidence: Evidence) {
    const changes = evidence.events.filter(({ state }) => state);
    const byAttempt = evidence.executions.toSorted((a, b) => a.attempt - b.attempt);
    this.runs = new Map(evidence.runs.map((run) => [run.id, run]));
    this.histories = groupBy(changes, ({ runId }) => runId);
    this.executions = groupBy(byAttempt, ({ runId }) => runId);
    for (const execution of evidence.executions) this.addSpan(execution);
    for (const { runId, attempt, state, at } of evidence.watches.flatMap((watch) => watch.runs)) {
      if (state !== 'running' && at < this.endReportedAt(runId, attempt))
        this.reportedEnds.set(`${runId}#${attempt}`, at);
    }
  }

  executionOf(runId: string, attempt: number): Execution | undefined {
    return this.executions.get(runId)?.find((execution) => execution.attempt === attempt);
  }

  /** When a watcher first heard that the attempt had ended, or Infinity. */
  endReportedAt(runId: string, attempt: number): number {
    return this.reportedEnds.get(`${runId}#${attempt}`) ?? Infinity;
  }

  /** Whether a fault that may cost the node its runs was under way at some time between the two. */
  wasHarmed(node: string, from: number, to: number): boolean {
    return this.evidence.faults.some(
      (fault) => fault.harmed.includes(node) && fault.from <= to && from <= fault.to + AFTERMATH_MS,
    );
  }

  /**
   * A span ends at the last line written, so a killed attempt is never taken to have run longer than it did. The one
   * exception that the guarantees allow is left out of it: the first instant after its node and its runner woke from a freeze,
   * if another node had taken the run over and nothing was written later.
   */
  private addSpan(execution: Execution): void {
    let { times } = execution;
    const last = times.at(-1) as number;
    const thaw = this.evidence.thaws.find(
      ({ pid, at }) => pid === execution.pid && at <= last && last <= at + OVERRUN_MS,
    );
    if (thaw && this.wasTakenOver(execution)) {
      this.overruns.push({ execution, ms: last - thaw.at });
      times = times.filter((time) => time < thaw.at);
    }
    if (times.length > 0) this.spans.push({ execution, from: times[0] as number, to: times.at(-1) as number });
  }

  private wasTakenOver({ runId, attempt }: Execution): boolean {
    const history = this.histories.get(runId) ?? [];
    const events = history.filter((event) => event.attempt === attempt);
    // A prefetched attempt whose start was never stored has no claim.
    const claim = events.findLastIndex(({ action }) => action === 'run.claim');
    const ending = events.slice(claim + 1).find(({ state }) => state !== 'running');
    return ending !== undefined && ending.node !== events[claim]?.node;
  }
}

export function policyOf(task: string): Policy {
  return POLICIES[task] as Policy;
}

/** Whether the service ended an attempt because its process or node was lost. */
export function isLoss(error: RunError | undefined): boolean {
  return ['Interrupted', 'KilledError', 'CrashError'].includes(error?.name ?? '');
}

export function isFinal(state: RunState | undefined): boolean {
  return ['succeeded', 'failed', 'timed_out', 'cancelled', 'interrupted'].includes(state ?? '');
}

/** The same for equal inputs, whatever the order of their keys. */
export function inputText(input: unknown): string {
  return JSON.stringify(Object.entries(input ?? {}).sort());
}

/** Leaves out the items that have no key. */
export function groupBy<T>(items: Iterable<T>, keyOf: (item: T) => string | undefined): Map<string, T[]> {
  const groups = new Map<string, T[]>();
  for (const item of items) {
    const key = keyOf(item);
    if (key && !groups.get(key)?.push(item)) groups.set(key, [item]);
  }
  return groups;
}
