import type { Findings } from './checks/check.js';
import { groupBy } from './checks/evidence-index.js';
import type { Trial } from './trial.js';

const EXAMPLES = 8;

/** What a trial did, and what the checker found, as text. */
export function describe({ evidence, calls }: Trial, { violations, overruns }: Findings): string {
  const { faults, runs, executions, events, starts, watches, sentBatches } = evidence;
  const sum = (counts: Iterable<number>) => [...counts].reduce((total, count) => total + count, 0);
  const listed = (groups: Map<string, unknown[]>) => [...groups].map(([name, all]) => `${name}: ${all.length}`).sort();
  const idempotent = groupBy(executions, ({ task, runId }) => (task === 'idempotent' ? runId : undefined));
  const repeated = [...idempotent.values()].filter((all) => all.length > 1).length;
  const count = (text: string) => events.filter(({ detail }) => detail.includes(text)).length;
  const longestMs = Math.ceil(overruns.reduce((longest, { ms }) => Math.max(longest, ms), 0));

  const rows: [string, number, string[]?][] = [
    ['faults', faults.length, listed(groupBy(faults, ({ name }) => name))],
    ['runs', runs.length, listed(groupBy(runs, ({ state }) => state))],
    ['executions', executions.length],
    ['executions that never wrote an end', executions.filter(({ end }) => !end).length],
    ["attempts recovered from another node's lease", count('died or lost the store')],
    ['idempotent runs that executed again', repeated],
    ['claims given back unstarted', count('never started')],
    ['attempts that overran on waking', overruns.length, overruns.length > 0 ? [`the longest: ${longestMs} ms`] : []],
    ['acknowledged starts', starts.length],
    ['joins of identical inputs', count('identical input')],
    ['calls repeated for want of an answer', calls.repeatedCalls],
    ['dry runs', runs.filter(({ input }) => input.dryRun).length],
    ['approvals', events.filter(({ action, outcome }) => action === 'run.approve' && outcome === 'ok').length],
    ['times that a parent was parked', events.filter(({ action }) => action === 'run.wait').length],
    ['batches', sentBatches.length],
    ['schedule ticks', runs.filter(({ task }) => task === 'scheduled').length],
    ['audit events', events.length],
    ['run updates watched', sum(watches.map((watch) => watch.runs.length))],
    ['streams resumed from a cursor', calls.resumedStreams],
  ];
  const findings = Object.entries(violations).map(([name, found]) => [name, found.length, examplesOf(found)] as const);
  const lines = ([name, total, details = []]: readonly [string, number, string[]?]) => [
    `${total.toLocaleString('en-US').padStart(9)}  ${name}`,
    ...details.map((detail) => detail.replace(/^/gm, ' '.repeat(13))),
  ];
  return [...rows.flatMap(lines), 'Violations', ...findings.flatMap(lines)].join('\n');
}

/** One of each sort, so that a common violation does not hide a rare one. Those of a sort differ only in ids and numbers. */
function examplesOf(violations: readonly string[]): string[] {
  const sorts = [...groupBy(violations, (text) => text.replace(/\S*\d\S*/g, '#')).values()];
  return sorts
    .slice(0, EXAMPLES)
    .map(([first, ...rest]) => `${first}${rest.length > 0 ? ` (and ${rest.length} more)` : ''}`);
}
