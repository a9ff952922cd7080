import type { ComponentChild, JSX } from 'preact';
import type { Task } from '../../gen/taskwarden/v1/task_pb.js';
import { formatNumber } from '../format.js';
import { linkTo } from '../route.js';
import { TaskLink } from '../ui/links.js';
import { RunBadge, TaskBadges } from '../ui/status.js';
import { Clipped, type Column, Table } from '../ui/table.js';
import { Relative } from '../ui/time.js';

const COLUMNS: readonly Column<Task>[] = [
  {
    title: 'Task',
    cell: (task) => (
      <strong>
        <TaskLink name={task.name} />
      </strong>
    ),
  },
  { title: 'Description', kind: 'wide', cell: (task) => <Clipped text={task.description} /> },
  { title: 'Status', cell: (task) => <TaskBadges task={task} /> },
  countColumn('Running', (task) => task.runningCount),
  countColumn('Queued', (task) => task.queuedCount),
  countColumn('Waiting', (task) => task.waitingCount),
  countColumn('Paused', (task) => task.pausedCount),
  countColumn('To approve', (task) => task.awaitingApprovalCount),
  { title: 'Last outcome', cell: (task) => <LastOutcome task={task} /> },
  { title: 'Next start', cell: ({ nextScheduledAt }) => nextScheduledAt && <Relative at={nextScheduledAt} /> },
];

export function TaskTable({ tasks }: { tasks: readonly Task[] }): JSX.Element {
  return <Table label="Tasks" columns={COLUMNS} rows={tasks} rowKey={(task) => task.name} />;
}

function countColumn(title: string, countOf: (task: Task) => number): Column<Task> {
  return {
    title,
    kind: 'number',
    cell(task: Task): ComponentChild {
      const count = formatNumber(countOf(task));
      if (count === '0') return <span class="zero">0</span>;
      return (
        <a href={linkTo('queue', undefined, { task: task.name })} aria-label={`${count} ${title}, ${task.name}`}>
          {count}
        </a>
      );
    },
  };
}

function LastOutcome({ task: { lastRun } }: { task: Task }): JSX.Element {
  if (!lastRun) return <span class="muted">None yet</span>;
  return (
    <a class="inline plain" href={linkTo('runs', lastRun.id)}>
      <RunBadge run={lastRun} />
      <span class="muted">{lastRun.finishedAt && <Relative at={lastRun.finishedAt} />}</span>
    </a>
  );
}
