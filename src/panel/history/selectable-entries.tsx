import type { JSX } from 'preact';
import { useState } from 'preact/hooks';
import { type Run, RunState } from '../../gen/taskwarden/v1/run_pb.js';
import { client } from '../api/client.js';
import { holds } from '../api/permissions.js';
import { useCaller } from '../api/session.js';
import { counted, formatNumber } from '../format.js';
import { ActionButton } from '../ui/action-button.js';
import { ask } from '../ui/confirm.js';
import type { RunFilter } from '../ui/filters.js';
import { Notice } from '../ui/notice.js';
import type { Column } from '../ui/table.js';
import { type Entry, isRun } from './entries.js';
import { EntryTable } from './entry-table.js';

const ACTIONS = {
  Retry: {
    method: 'retryRuns',
    done: 'retried',
    consequence: 'Each gets a new run, which continues from its checkpoint or repeats its work.',
  },
  Cancel: {
    method: 'cancelRuns',
    done: 'cancelled',
    consequence: 'Running code is told to stop. Work that is done is not undone.',
  },
} as const;

/** History with a box to tick beside each run, and the actions on the ticked runs, or else on all that match the filter. */
export function SelectableEntries({ entries, filter }: { entries: readonly Entry[]; filter: RunFilter }): JSX.Element {
  const caller = useCaller();
  // Ticked runs stay ticked when newer ones push them off the page.
  const [ticked, setTicked] = useState<ReadonlyMap<string, Run>>(new Map());
  const [outcome, setOutcome] = useState('');
  const operable = entries.filter(isRun).filter((run) => holds(caller, 'operator', run.task));
  if (!caller?.grants.some(({ role }) => role === 'operator' || role === 'admin'))
    return <EntryTable label="Runs" entries={entries} />;

  const toggle = (runs: readonly Run[], on: boolean): void =>
    setTicked(
      new Map([
        ...[...ticked].filter(([id]) => !runs.some((run) => run.id === id)),
        ...(on ? runs.map((run) => [run.id, run] as const) : []),
      ]),
    );
  const lead: Column<Entry> = {
    title: 'Select',
    kind: 'select',
    cell: (entry) =>
      isRun(entry) &&
      operable.includes(entry) && (
        <input
          type="checkbox"
          aria-label={`Select run ${entry.id}`}
          checked={ticked.has(entry.id)}
          onChange={() => toggle([entry], !ticked.has(entry.id))}
        />
      ),
  };

  async function confirm(verb: keyof typeof ACTIONS): Promise<void> {
    const { method, done, consequence } = ACTIONS[verb];
    const wanted = ticked.size > 0 ? { runIds: [...ticked.keys()] } : filter;
    const { matched, selection } = await client[method]({ ...wanted, preview: true });
    setOutcome(matched === 0 ? `None of these runs can be ${done}.` : '');
    if (matched === 0) return;
    const interrupted =
      ticked.size > 0
        ? [...ticked.values()].some(({ state }) => state === RunState.INTERRUPTED)
        : filter.state === RunState.INTERRUPTED;
    ask({
      verb: `${verb} ${counted(matched, 'run')}`,
      subject: '',
      dangerous: true,
      body: (
        <p>
          {ticked.size > 0
            ? 'These are among the runs that you selected.'
            : 'These match the filters, on every page. Runs that come to match later are left alone.'}{' '}
          {ticked.size === 0 && filter.withoutBatchItems && 'So are the items of batches. '}
          {consequence} {verb === 'Retry' && interrupted && 'The work of an interrupted run may be done already.'}
        </p>
      ),
      async act(reason: string): Promise<void> {
        const { changed, skipped } = await client[method]({ ...wanted, selection, reason });
        const left = skipped.map(
          ({ count, reason: cause }) =>
            ` ${formatNumber(count)} left alone: ${cause.toLowerCase().replaceAll('_', ' ')}.`,
        );
        setOutcome(`${counted(changed, 'run')} ${done}.${left.join('')}`);
        setTicked(new Map());
      },
    });
  }

  const whole = operable.length > 0 && operable.every(({ id }) => ticked.has(id));
  const which = ticked.size > 0 ? 'selected' : 'all matching';
  return (
    <>
      <div class="toolbar inline">
        <label class="check">
          <input
            type="checkbox"
            checked={whole}
            onChange={() => (whole ? setTicked(new Map()) : toggle(operable, true))}
          />
          Select this page
        </label>
        {ticked.size > 0 && <span class="muted">{formatNumber(ticked.size)} selected</span>}
        <ActionButton small label={`Retry ${which}`} act={() => confirm('Retry')} />
        <ActionButton small label={`Cancel ${which}`} act={() => confirm('Cancel')} />
      </div>
      {outcome && <Notice tone="active">{outcome}</Notice>}
      <EntryTable label="Runs" entries={entries} lead={lead} />
    </>
  );
}
