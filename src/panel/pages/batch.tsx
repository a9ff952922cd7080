import { durationMs } from '@bufbuild/protobuf/wkt';
import type { ComponentChild, JSX } from 'preact';
import { useEffect } from 'preact/hooks';
import { type Batch, BatchState } from '../../gen/taskwarden/v1/batch_pb.js';
import { RunState } from '../../gen/taskwarden/v1/run_pb.js';
import { client, DEADLINE } from '../api/client.js';
import { holds } from '../api/permissions.js';
import { useCaller } from '../api/session.js';
import { BatchProgress } from '../batch/batch-table.js';
import { describeBudget, failuresOf } from '../batch/budget.js';
import { FailedItems } from '../batch/failed-items.js';
import { DownloadResults, RetryButtons } from '../batch/repair.js';
import { formatDuration, formatNumber } from '../format.js';
import { noteChange } from '../live/changes.js';
import { useQuery } from '../live/query.js';
import { linkTo } from '../route.js';
import { ask } from '../ui/confirm.js';
import { type Figure, Figures } from '../ui/figures.js';
import { labelLinks } from '../ui/labels.js';
import { Card, Facts, PageHead } from '../ui/layout.js';
import { IdLink, TaskLink } from '../ui/links.js';
import { Loaded, Notice } from '../ui/notice.js';
import { BatchBadge, runLook } from '../ui/status.js';
import { Elapsed, Time } from '../ui/time.js';

const POLL_MS = 1000;

export function BatchPage({ id }: { id: string }): JSX.Element {
  const query = useQuery(id, (limits) => client.getBatch({ batchId: id }, limits));
  const batch = query.data?.batch;
  const running = batch?.state === BatchState.RUNNING;

  // The tab's stream may be taken by the failed items, which leaves nothing to announce new counts.
  useEffect(() => {
    const timer = running ? setInterval(() => document.hidden || noteChange(), POLL_MS) : undefined;
    return () => clearInterval(timer);
  }, [running]);

  return (
    <>
      <PageHead
        title={`Batch ${id}`}
        above={
          <>
            <a href={linkTo('batches')}>Batches</a>
            {batch && <TaskLink name={batch.task} />}
          </>
        }
        beside={batch && <BatchBadge batch={batch} />}
      >
        {batch && <CancelButton batch={batch} />}
        {batch && <DownloadResults batch={batch} />}
        {batch && <RetryButtons batch={batch} />}
      </PageHead>
      <Loaded query={query}>{() => batch && <Details batch={batch} />}</Loaded>
    </>
  );
}

function Details({ batch }: { batch: Batch }): JSX.Element {
  const { id, maxFailureRatio, itemTimeout } = batch;
  const links = (
    <>
      <a href={linkTo('runs', undefined, { batch: id })}>Its runs</a>
      <a href={linkTo('audit', undefined, { batch: id })}>Audit trail</a>
    </>
  );
  const ratio = maxFailureRatio === undefined ? '' : ` (at most ${formatNumber(maxFailureRatio * 100)}% of its items)`;
  return (
    <>
      {batch.stopReason && <Notice tone="warn">Stopped early: {batch.stopReason}</Notice>}
      {batch.retriedAs && (
        <Notice tone="active">
          Retried as batch <IdLink to="batches" id={batch.retriedAs} />
        </Notice>
      )}
      <Figures figures={countsOf(batch)} />
      <Card title="Details" tools={links}>
        <div class="padded">
          <BatchProgress batch={batch} />
        </div>
        <Facts
          facts={{
            'Failure budget': describeBudget(batch) + ratio,
            Open: batch.open && 'More items may be added',
            By: batch.actor,
            Reason: batch.reason,
            Labels: labelLinks(batch.labels),
            'Retry of': batch.retryOf && <IdLink to="batches" id={batch.retryOf} />,
            Parent: batch.parentRunId && <IdLink to="runs" id={batch.parentRunId} />,
            'Start at': batch.startAt && <Time at={batch.startAt} />,
            'Start by': batch.startBy && <Time at={batch.startBy} />,
            Accepted: <Time at={batch.createdAt} />,
            Finished: batch.finishedAt && <Time at={batch.finishedAt} />,
            Duration: <Elapsed from={batch.createdAt} to={batch.finishedAt} />,
            Deadline: batch.deadline && <Time at={batch.deadline} />,
            'Item timeout': itemTimeout && formatDuration(durationMs(itemTimeout)),
          }}
        />
      </Card>
      <FailedItems batchId={id} count={failuresOf(batch) + (batch.counts?.cancelled ?? 0)} />
    </>
  );
}

function countsOf({ counts }: Batch): Figure[] {
  if (!counts) return [];
  return [
    { ...runLook(RunState.QUEUED), label: 'Pending', count: counts.pending },
    { ...runLook(RunState.RUNNING), count: counts.running },
    { ...runLook(RunState.SUCCEEDED), count: counts.succeeded },
    { ...runLook(RunState.FAILED), count: counts.failed },
    { ...runLook(RunState.TIMED_OUT), count: counts.timedOut },
    { ...runLook(RunState.INTERRUPTED), count: counts.interrupted },
    { ...runLook(RunState.CANCELLED), count: counts.cancelled },
  ];
}

function CancelButton({ batch }: { batch: Batch }): ComponentChild {
  if (!holds(useCaller(), 'operator', batch.task) || batch.state !== BatchState.RUNNING || batch.stopping) return null;
  const confirm = (): void =>
    ask({
      verb: 'Cancel batch',
      subject: batch.id,
      dangerous: true,
      body: (
        <p>
          No further item of <strong>{batch.task}</strong> starts, and the running ones are cancelled. A cancelled batch
          cannot be resumed.
        </p>
      ),
      async act(reason: string): Promise<void> {
        await client.cancelBatch({ batchId: batch.id, reason }, DEADLINE);
      },
    });
  return (
    <button type="button" onClick={confirm}>
      Cancel batch
    </button>
  );
}
