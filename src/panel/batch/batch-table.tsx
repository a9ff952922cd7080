import type { ComponentChild, JSX } from 'preact';
import type { Batch } from '../../gen/taskwarden/v1/batch_pb.js';
import { formatNumber } from '../format.js';
import { Share } from '../run/progress.js';
import { IdLink, RetriedMark, TaskLink } from '../ui/links.js';
import { BatchBadge } from '../ui/status.js';
import { Clipped, type Column, Table } from '../ui/table.js';
import { Elapsed, Time } from '../ui/time.js';
import { describeBudget, failuresOf } from './budget.js';

const COLUMNS: readonly Column<Batch>[] = [
  { title: 'Batch', cell: (batch) => <IdLink to="batches" id={batch.id} /> },
  { title: 'Task', cell: (batch) => <TaskLink name={batch.task} /> },
  {
    title: 'State',
    cell: (batch) => (
      <span class="inline">
        <BatchBadge batch={batch} /> <RetriedMark to="batches" id={batch.retriedAs} />
      </span>
    ),
  },
  { title: 'Items', kind: 'wide', cell: (batch) => <BatchProgress batch={batch} /> },
  { title: 'Failure budget', cell: describeBudget },
  { title: 'By', cell: (batch) => <Clipped text={batch.actor} /> },
  { title: 'Accepted', cell: (batch) => <Time at={batch.createdAt} /> },
  { title: 'Duration', kind: 'number', cell: (batch) => <Elapsed from={batch.createdAt} to={batch.finishedAt} /> },
];

export function BatchTable({ label, batches }: { label: string; batches: readonly Batch[] }): JSX.Element {
  return <Table label={label} columns={COLUMNS} rows={batches} rowKey={(batch) => batch.id} />;
}

/** Cancelled items are named apart, so that a batch that gave up does not read as complete. */
export function BatchProgress({ batch }: { batch: Batch }): ComponentChild {
  if (!batch.counts?.total) return <span class="muted">No items</span>;
  const { total, succeeded, cancelled } = batch.counts;
  const failures = failuresOf(batch);
  const width = (count: number): { width: string } => ({ width: `${(100 * count) / total}%` });
  return (
    <div class="progress">
      <div class="segments" aria-hidden="true">
        <span class="good" style={width(succeeded)} />
        {failures > 0 && <span class="bad" style={width(failures)} />}
        <span class="quiet" style={width(cancelled)} />
      </div>
      <div class="progress-text">
        <span>
          <Share done={succeeded + failures} total={total} />
        </span>
        {cancelled > 0 && <span class="left">{formatNumber(cancelled)} cancelled</span>}
      </div>
    </div>
  );
}
