import type { Run } from '../../../src/client/index.js';
import { CALLS, childId, MAPPED } from '../plugin/parent-waits.js';
import { AFTERMATH_MS, type EvidenceIndex, groupBy } from './evidence-index.js';

/** The service reads its clock a little before the code's request reaches it. */
const EARLY_TOLERANCE_MS = 100;

/** However often a parent was replayed, each of its waits began once, and ended with what really happened. */
export function* waitFaults(index: EvidenceIndex): Iterable<string> {
  const { evidence, executions } = index;
  const children = groupBy(evidence.runs, ({ task, input }) => (task === 'child' ? `${input.id}` : undefined));
  const answers = groupBy(evidence.answers, ({ runId }) => runId);
  const questions = groupBy(evidence.events, ({ action, runId }) => (action === 'run.ask' ? runId : undefined));

  for (const parent of evidence.runs.filter(({ task }) => task === 'parent')) {
    const name = `run ${parent.id}`;
    const truths = new Map<string, unknown>();
    for (const wait of [...CALLS, ...MAPPED]) {
      const [child, ...others] = children.get(childId(`${parent.input.id}`, wait)) ?? [];
      if (others.length > 0) yield `${name} started its child "${wait}" ${others.length + 1} times`;
      if (child && child.parentRunId !== parent.id) yield `run ${child.id} does not name ${name} as its parent`;
      if (child && startedAfterCancel(index, parent, child))
        yield `run ${child.id} was claimed after ${name} was cancelled`;
      truths.set(wait, child?.result ?? child?.state);
    }

    const taken = [...new Set(answers.get(parent.id)?.map(({ answer }) => answer))];
    if (taken.length > 1) yield `${name} took the answers ${taken.join(' and ')}`;
    if ((questions.get(parent.id)?.length ?? 0) > 1) yield `${name} asked its question more than once`;
    truths.set('confirm', taken[0]);

    for (const { attempt, waits = [] } of executions.get(parent.id) ?? []) {
      for (const { name: wait, outcome, at } of waits) {
        if (wait === 'nap') {
          if (endedEarly(index, parent, outcome as number, at)) yield `${name} woke before its time`;
        } else if (outcome !== truths.get(wait)) {
          yield `attempt ${attempt} of ${name} got ${outcome} from "${wait}", where ${truths.get(wait)} was due`;
        }
      }
    }
  }
}

function startedAfterCancel({ histories }: EvidenceIndex, parent: Run, child: Run): boolean {
  const cancelled = histories.get(parent.id)?.find(({ state }) => state === 'cancelled');
  const claim = histories.get(child.id)?.findLast(({ action }) => action === 'run.claim');
  return cancelled !== undefined && claim !== undefined && claim.sequence > cancelled.sequence;
}

/** A node that starts while a clock is wrong cannot know how much time has passed, so those waits are not judged. */
function endedEarly({ evidence }: EvidenceIndex, { input }: Run, from: number, to: number): boolean {
  const wasStepped = evidence.faults.some(
    (fault) => fault.name.includes('clock') && fault.from <= to && from <= fault.to + AFTERMATH_MS,
  );
  return !wasStepped && to - from < Number(input.napMs) - EARLY_TOLERANCE_MS;
}
