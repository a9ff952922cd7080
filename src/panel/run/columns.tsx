import type { ComponentChild, JSX } from 'preact';
import { type Run, type RunError, RunState } from '../../gen/taskwarden/v1/run_pb.js';
import { client } from '../api/client.js';
import { formatJson } from '../format.js';
import { useObserved } from '../live/observable.js';
import { overview, withProgress } from '../live/overview.js';
import type { CallLimits } from '../live/query.js';
import { IdLink, RetriedMark, TaskLink } from '../ui/links.js';
import type { Page } from '../ui/paged.js';
import { RunBadge } from '../ui/status.js';
import { Clipped, type Column, Table } from '../ui/table.js';
import { Elapsed, Time } from '../ui/time.js';
import { RunActions } from './actions.js';
import { RunProgress } from './progress.js';

export const RUN_COLUMNS = {
  id: { title: 'Run', cell: (run) => <IdLink to="runs" id={run.id} /> },
  task: { title: 'Task', cell: (run) => <TaskLink name={run.task} /> },
  state: {
    title: 'State',
    cell: (run) => (
      <span class="inline">
        <RunBadge run={run} />
        <RetriedMark to="runs" id={run.retriedAs} />
      </span>
    ),
  },
  why: { title: 'Why it waits', kind: 'wide', cell: (run) => <Clipped text={run.waiting?.message ?? ''} /> },
  actor: { title: 'By', cell: (run) => <Clipped text={run.actor} /> },
  accepted: { title: 'Accepted', cell: (run) => <Time at={run.createdAt} /> },
  duration: { title: 'Duration', kind: 'number', cell: (run) => <Elapsed from={run.startedAt} to={run.finishedAt} /> },
  input: { title: 'Input', kind: 'wide', cell: (run) => <Clipped code text={formatJson(run.input ?? {}, 0)} /> },
  summary: { title: 'Detail', kind: 'wide', cell: (run) => <Summary run={run} /> },
  actions: { title: 'Actions', kind: 'actions', cell: (run) => <RunActions run={run} small /> },
} satisfies Record<string, Column<Run>>;

export function RunTable(props: { label: string; columns: readonly Column<Run>[]; rows: readonly Run[] }): JSX.Element {
  return <Table {...props} rowKey={(run) => run.id} />;
}

export async function listRuns(request: Parameters<typeof client.listRuns>[0], limits: CallLimits): Promise<Page<Run>> {
  const { runs, nextPageToken } = await client.listRuns(request, limits);
  return { rows: runs, nextToken: nextPageToken };
}

export function errorLine({ name, message }: RunError): string {
  return name ? `${name}: ${message}` : message;
}

function Summary({ run }: { run: Run }): ComponentChild {
  if (run.state === RunState.RUNNING) return <WatchedProgress run={run} />;
  if (run.waiting) return RUN_COLUMNS.why.cell(run);
  if (run.error) return <Clipped text={errorLine(run.error)} />;
  // The items of a batch share its reason, and differ in their input.
  return run.reason && !run.batchId ? <Clipped text={run.reason} /> : RUN_COLUMNS.input.cell(run);
}

function WatchedProgress({ run }: { run: Run }): JSX.Element {
  return <RunProgress run={withProgress(run, useObserved(overview)?.running.get(run.id))} />;
}
