import type { JSX } from 'preact';
import { type Run, RunState } from '../../gen/taskwarden/v1/run_pb.js';
import { formatNumber } from '../format.js';
import { useObserved } from '../live/observable.js';
import { overview } from '../live/overview.js';
import type { Params } from '../route.js';
import { listRuns, RUN_COLUMNS, RunTable } from '../run/columns.js';
import { PauseTaskButton } from '../task/pause-button.js';
import { Filters, TaskFilter } from '../ui/filters.js';
import { PageHead } from '../ui/layout.js';
import { TaskLink } from '../ui/links.js';
import { Notice } from '../ui/notice.js';
import { PagedCard } from '../ui/paged.js';
import { runLook } from '../ui/status.js';
import type { Column } from '../ui/table.js';
import { Relative } from '../ui/time.js';

const {
  id,
  task: taskColumn,
  state: stateColumn,
  input,
  why,
  summary,
  actor,
  accepted,
  duration,
  actions,
} = RUN_COLUMNS;
const HELD_COLUMNS = [id, taskColumn, input, actor, accepted, actions];
const RUNNING_COLUMNS = [id, taskColumn, stateColumn, { ...summary, title: 'Progress' }, actor, duration, actions];
const QUEUED_COLUMNS: readonly Column<Run>[] = [
  id,
  taskColumn,
  input,
  why,
  { title: 'Priority', kind: 'number', cell: (run) => run.priority || <span class="zero">0</span> },
  actor,
  { title: 'Accepted', cell: (run) => <Waiting run={run} /> },
  actions,
];

export function QueuePage({ params: { task } }: { params: Params }): JSX.Element {
  const tasks = [...(useObserved(overview)?.tasks.values() ?? [])].filter(({ name }) => !task || name === task);
  const [chosen] = task ? tasks : [];
  const inBatches = [...(overview.value?.batches.values() ?? [])].some((batch) => !task || batch.task === task);
  return (
    <>
      <PageHead title="Queue">{chosen && <PauseTaskButton task={chosen} />}</PageHead>
      <Filters>
        <TaskFilter />
      </Filters>
      {tasks.map(
        ({ name, paused }) =>
          paused && (
            <Notice key={name} tone="warn">
              <TaskLink name={name} /> is paused: its runs wait until the task is resumed.
            </Notice>
          ),
      )}
      {tasks.some((one) => one.awaitingApprovalCount > 0) && (
        <StateCard task={task} state={RunState.AWAITING_APPROVAL} columns={() => HELD_COLUMNS} />
      )}
      {tasks.some((one) => one.pausedCount > 0) && (
        <StateCard task={task} state={RunState.PAUSED} columns={() => HELD_COLUMNS} />
      )}
      <StateCard task={task} state={RunState.QUEUED} columns={task ? placedColumns : () => QUEUED_COLUMNS} />
      <p class="hint">
        Each task has its own queue, and its runs start in the order shown.{' '}
        {inBatches && 'The items of a batch enter the queue a few at a time.'}
      </p>
      {tasks.some((one) => one.waitingCount > 0) && (
        <StateCard
          task={task}
          state={RunState.WAITING}
          columns={() => [id, taskColumn, why, actor, duration, actions]}
        />
      )}
      <StateCard task={task} state={RunState.RUNNING} columns={() => RUNNING_COLUMNS} />
    </>
  );
}

interface StateCardProps {
  readonly task: string | undefined;
  readonly state: RunState;
  columns(offset: number): readonly Column<Run>[];
}

function StateCard({ task, state, columns }: StateCardProps): JSX.Element {
  const { label } = runLook(state);
  const pageSize = state === RunState.QUEUED ? 50 : 10;
  return (
    <PagedCard
      title={label}
      filter={{ task }}
      empty={`No run is ${label.toLowerCase()}.`}
      load={(pageToken, limits) => listRuns({ task, state, pageSize, pageToken }, limits)}
    >
      {(rows, offset) => <RunTable label={label} columns={columns(offset)} rows={rows} />}
    </PagedCard>
  );
}

/** Each task has a queue of its own, so a place means something only where one task is shown. */
function placedColumns(offset: number): Column<Run>[] {
  return [
    { title: 'Place', kind: 'number', cell: (_run, index) => formatNumber(offset + index + 1) },
    ...QUEUED_COLUMNS,
  ];
}

function Waiting({ run: { nextAttemptAt, createdAt, attempt } }: { run: Run }): JSX.Element {
  return (
    <>
      {createdAt && <Relative at={createdAt} />}
      {nextAttemptAt && (
        <span class="muted">
          , {attempt > 0 && 'retry'} due <Relative at={nextAttemptAt} />
        </span>
      )}
    </>
  );
}
