import { type EvidenceIndex, isLoss, policyOf } from './evidence-index.js';

/** The crashes and node deaths, without saved progress, after which a run is not tried again. */
const CRASH_CAP = 3;

/** A crash costs no more than it must, and nothing but a crash costs a run. */
export function* needlessInterruptions(index: EvidenceIndex): Iterable<string> {
  yield* onHealthyNodes(index);
  yield* beyondTheThreads(index);
  yield* belowTheCrashCap(index);
}

/** An attempt may be lost only to a fault of its own node, between the last sign of its code and the report of its end. */
function* onHealthyNodes(index: EvidenceIndex): Iterable<string> {
  for (const { id, attempts } of index.runs.values()) {
    for (const { number, node, error } of attempts) {
      if (!isLoss(error)) continue;
      const lastSign = index.executionOf(id, number)?.times.at(-1) ?? -Infinity;
      if (index.wasHarmed(node, lastSign, index.endReportedAt(id, number))) continue;
      yield `attempt ${number} of run ${id} was lost on the healthy node ${node}: ${error?.message}`;
    }
  }
}

/** Of the attempts that a node lost, it never held more at once than it has threads. */
function* beyondTheThreads({ evidence, runs }: EvidenceIndex): Iterable<string> {
  const heldByNode = new Map<string, Set<string>>();
  for (const { sequence, action, state, task, runId, attempt, node } of evidence.events) {
    if (!state) continue;
    if (state !== 'running') for (const held of heldByNode.values()) held.delete(runId);
    const { isolation, idempotent } = policyOf(task);
    if (action !== 'run.claim' || isolation === 'shared' || idempotent) continue;
    if (!isLoss(runs.get(runId)?.attempts.find(({ number }) => number === attempt)?.error)) continue;
    const held = (heldByNode.get(node) ?? new Set<string>()).add(runId);
    heldByNode.set(node, held);
    if (held.size === evidence.threads + 1) {
      yield `node ${node} lost more runs at once than its ${evidence.threads} threads, from event ${sequence}`;
    }
  }
}

function* belowTheCrashCap(index: EvidenceIndex): Iterable<string> {
  for (const { id, task, state, attempt, attempts, stopRequested } of index.runs.values()) {
    const { idempotent, resumable } = policyOf(task);
    // A run that was being cancelled is not tried again.
    const wasCancelled = stopRequested || index.histories.get(id)?.some(({ action }) => action === 'run.cancel');
    if (state !== 'interrupted' || !(idempotent || resumable) || wasCancelled) continue;
    const losses = attempt - attempts.filter(({ error }) => !isLoss(error)).length;
    if (losses < CRASH_CAP) yield `run ${id} of ${task} was given up after ${losses} crashes`;
    // A save starts the count again, and the crash of the attempt that saved is then the first.
    const saved = index.executions.get(id)?.findLast((execution) => execution.saved !== undefined);
    if (saved && saved.attempt > attempt - CRASH_CAP + 1) {
      yield `run ${id} of ${task} was given up at attempt ${attempt}, though attempt ${saved.attempt} saved progress`;
    }
  }
}
