import type { JSX } from 'preact';
import { client } from '../api/client.js';
import { BatchTable } from '../batch/batch-table.js';
import type { Params } from '../route.js';
import { Filters, StateFilter, stateOf, TaskFilter } from '../ui/filters.js';
import { PageHead } from '../ui/layout.js';
import { PagedCard } from '../ui/paged.js';
import { BATCH_LOOKS } from '../ui/status.js';

export function BatchesPage({ params }: { params: Params }): JSX.Element {
  const filter = { task: params.task, state: stateOf(BATCH_LOOKS, params.state), pageSize: 50 };
  const none = (
    <>
      No batches yet. <code>taskwarden batch TASK FILE</code> runs a task on each row of a file.
    </>
  );
  return (
    <>
      <PageHead title="Batches" />
      <Filters>
        <TaskFilter />
        <StateFilter looks={BATCH_LOOKS} />
      </Filters>
      <PagedCard
        title="Newest first"
        filter={filter}
        empty={filter.task || filter.state ? 'No batch matches these filters.' : none}
        load={async (pageToken, limits) => {
          const { batches, nextPageToken } = await client.listBatches({ ...filter, pageToken }, limits);
          return { rows: batches, nextToken: nextPageToken };
        }}
      >
        {(rows) => <BatchTable label="Batches" batches={rows} />}
      </PagedCard>
    </>
  );
}
