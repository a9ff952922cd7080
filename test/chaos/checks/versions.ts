import { acceptsDryRun, needsApproval } from '../plugin/policies.js';
import type { EvidenceIndex } from './evidence-index.js';

/** Whatever mix of plugin versions was live, a run executed only with its whole input and the approval that it needed. */
export function* versionFaults(index: EvidenceIndex): Iterable<string> {
  const guarded = runsThatNeedApproval(index);
  // The service names a version by a hash. The code says which version it really is.
  const versionsByHash = new Map<string, number>();
  for (const { task, version, runId, attempt } of index.evidence.executions) {
    const name = `attempt ${attempt} of run ${runId}`;
    if (index.runs.get(runId)?.input.dryRun !== undefined && !acceptsDryRun(task, version)) {
      yield `${name} executed on version ${version} of ${task}, which does not accept its dryRun`;
    }

    const history = index.histories.get(runId) ?? [];
    const claim = history.findLast((event) => event.action === 'run.claim' && event.attempt === attempt);
    if (!claim) continue;
    const key = `${task} ${claim.version}`;
    if (!versionsByHash.has(key)) versionsByHash.set(key, version);
    if (versionsByHash.get(key) !== version) yield `${name} executed other code than the trail's ${claim.version}`;

    const approval = history.findLast(({ action, sequence }) => action === 'run.approve' && sequence < claim.sequence);
    if (!approval && (guarded.has(runId) || needsApproval(task, version))) yield `${name} executed without approval`;
    if (approval && approval.version !== claim.version) {
      yield `${name} was approved for version ${approval.version}, and executed on ${claim.version}`;
    }
  }
}

/** Those that were accepted while a healthy node certainly had a version with `approval`, or that once waited for one. */
function runsThatNeedApproval(index: EvidenceIndex): Set<string> {
  const { starts, approvalPeriods, events } = index.evidence;
  const accepted = starts.filter(
    ({ task, sentAt, run }) =>
      task === 'refund' &&
      approvalPeriods.some(
        ({ node, from, to }) => from < sentAt && run.at < to && !index.wasHarmed(node, from, run.at),
      ),
  );
  const waited = events.filter(({ state }) => state === 'awaiting_approval');
  return new Set([...accepted.map(({ run }) => run.runId), ...waited.map(({ runId }) => runId)]);
}
