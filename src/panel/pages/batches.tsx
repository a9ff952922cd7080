import type { JSX } from 'preact';
import { client } from '../api/client.js';
import { useCaller } from '../api/session.js';
import { BatchTable } from '../batch/batch-table.js';
import { parseLabels } from '../form/labels.js';
import { linkTo, type Params } from '../route.js';
import { Filters, LabelsFilter, StateFilter, stateOf, TaskFilter } from '../ui/filters.js';
import { PageHead } from '../ui/layout.js';
import { PagedCard } from '../ui/paged.js';
import { BATCH_LOOKS } from '../ui/status.js';

export function BatchesPage({ params }: { params: Params }): JSX.Element {
  const labels = parseLabels(params.labels ?? '');
  const operates = useCaller()?.grants.some(({ role }) => role === 'operator' || role === 'admin');
  const filter = { task: params.task, labels, state: stateOf(BATCH_LOOKS, params.state), pageSize: 50 };
  return (
    <>
      <PageHead title="Batches">
        {operates && (
          <a class="button" href={linkTo('batches', 'new', { task: params.task })}>
            Start a batch
          </a>
        )}
      </PageHead>
      <Filters>
        <TaskFilter />
        <StateFilter looks={BATCH_LOOKS} />
        <LabelsFilter />
      </Filters>
      {labels && (
        <PagedCard
          title="Newest first"
          filter={filter}
          empty={
            filter.task || filter.state || params.labels
              ? 'No batch matches these filters.'
              : 'No batches yet. A batch runs a task on each row of a file.'
          }
          load={async (pageToken, limits) => {
            const { batches, nextPageToken } = await client.listBatches({ ...filter, pageToken }, limits);
            return { rows: batches, nextToken: nextPageToken };
          }}
        >
          {(rows) => <BatchTable label="Batches" batches={rows} />}
        </PagedCard>
      )}
    </>
  );
}
