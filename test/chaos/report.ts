import type { Verdict } from './checks/check.js';
import { groupBy } from './checks/dossier.js';
import type { Trial } from './trial.js';

const EXAMPLES = 5;

/** What a trial did, and what the checker found, as text. */
export function describe({ evidence, faults, calls }: Trial, { violations, overruns }: Verdict): string {
  const { runs, executions, events, starts, watches, sentBatches } = evidence;
  const sum = (counts: Iterable<number>) => [...counts].reduce((total, count) => total + count, 0);
  const listed = (counts: Iterable<[string, number]>) => [...counts].sort().map(([name, count]) => `${name}: ${count}`);
  const states = [...groupBy(runs, ({ state }) => state)].map(([state, all]): [string, number] => [state, all.length]);
  const count = (text: string) => events.filter(({ detail }) => detail.includes(text)).length;
  const longestMs = Math.ceil(overruns.reduce((longest, { ms }) => Math.max(longest, ms), 0));

  const rows: [string, number, string[]?][] = [
    ['faults', sum(faults.values()), listed(faults)],
    ['runs', runs.length, listed(states)],
    ['executions', executions.length],
    ['executions that never wrote an end', executions.filter(({ end }) => !end).length],
    ["attempts recovered from another node's lease", count('died or lost the store')],
    ['claims given back unstarted', count('never started')],
    ['attempts that overran on waking', overruns.length, overruns.length > 0 ? [`the longest: ${longestMs} ms`] : []],
    ['acknowledged starts', starts.length],
    ['joins of identical inputs', count('identical input')],
    ['calls repeated for want of an answer', calls.repeatedCalls],
    ['batches', sentBatches.length],
    ['schedule ticks', runs.filter(({ task }) => task === 'scheduled').length],
    ['audit events', events.length],
    ['run updates watched', sum(watches.map((watch) => watch.runs.length))],
    ['streams resumed from a cursor', calls.resumedStreams],
  ];
  const findings = Object.entries(violations).map(
    ([name, found]) => [name, found.length, found.slice(0, EXAMPLES)] as const,
  );
  const lines = ([name, total, details = []]: readonly [string, number, string[]?]) => [
    `${total.toLocaleString('en-US').padStart(9)}  ${name}`,
    ...details.map((detail) => `${' '.repeat(13)}${detail}`),
  ];
  return [...rows.flatMap(lines), 'Violations', ...findings.flatMap(lines)].join('\n');
}
