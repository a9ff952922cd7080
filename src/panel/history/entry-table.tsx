import type { ComponentChild, JSX } from 'preact';
import type { Batch } from '../../gen/taskwarden/v1/batch_pb.js';
import type { Run } from '../../gen/taskwarden/v1/run_pb.js';
import { BatchProgress } from '../batch/batch-table.js';
import { RUN_COLUMNS } from '../run/columns.js';
import { IdLink, RetriedMark, TaskLink } from '../ui/links.js';
import { BatchBadge } from '../ui/status.js';
import { Clipped, type Column, Table } from '../ui/table.js';
import { Elapsed, Time } from '../ui/time.js';
import { type Entry, isRun } from './entries.js';

function either(column: Column<Run>, ofBatch: (batch: Batch) => ComponentChild): Column<Entry> {
  return { ...column, cell: (entry, index) => (isRun(entry) ? column.cell(entry, index) : ofBatch(entry)) };
}

const TASK = either(RUN_COLUMNS.task, (batch) => <TaskLink name={batch.task} />);
const COLUMNS = [
  either(RUN_COLUMNS.id, (batch) => (
    <span class="inline">
      <IdLink to="batches" id={batch.id} /> <span class="tag muted">batch</span>
    </span>
  )),
  TASK,
  either(RUN_COLUMNS.state, (batch) => (
    <span class="inline">
      <BatchBadge batch={batch} /> <RetriedMark to="batches" id={batch.retriedAs} />
    </span>
  )),
  either(RUN_COLUMNS.summary, (batch) => <BatchProgress batch={batch} />),
  either(RUN_COLUMNS.actor, (batch) => <Clipped text={batch.actor} />),
  either(RUN_COLUMNS.accepted, (batch) => <Time at={batch.createdAt} />),
  either(RUN_COLUMNS.duration, (batch) => <Elapsed from={batch.createdAt} to={batch.finishedAt} />),
];

interface EntryTableProps {
  readonly label: string;
  readonly entries: readonly Entry[];
  /** Leaves out the task's column. */
  readonly ofOneTask?: boolean;
  readonly lead?: Column<Entry>;
}

export function EntryTable({ label, entries, ofOneTask, lead }: EntryTableProps): JSX.Element {
  const columns = [...(lead ? [lead] : []), ...COLUMNS.filter((column) => !ofOneTask || column !== TASK)];
  return <Table label={label} columns={columns} rows={entries} rowKey={(entry) => entry.id} />;
}
