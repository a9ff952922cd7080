import type { JSX } from 'preact';
import type { Params } from '../route.js';
import { RunChart } from '../run/chart.js';
import { listRuns, RUN_COLUMNS, RunTable } from '../run/columns.js';
import { Filters, runFilterOf, StateFilter, TaskFilter, TextFilter, TimeFilter } from '../ui/filters.js';
import { PageHead } from '../ui/layout.js';
import { PagedCard } from '../ui/paged.js';
import { RUN_LOOKS } from '../ui/status.js';

const { id, task, state, summary, actor, accepted, duration } = RUN_COLUMNS;
const COLUMNS = [id, task, state, summary, actor, accepted, duration];

export function HistoryPage({ params }: { params: Params }): JSX.Element {
  const filter = runFilterOf(params);
  return (
    <>
      <PageHead title="History" />
      <Filters>
        <TaskFilter />
        <StateFilter looks={RUN_LOOKS} />
        <TextFilter name="actor" label="By" />
        <TextFilter name="run" label="Run" />
        <TextFilter name="batch" label="Batch" />
        <TimeFilter name="since" label="From" />
        <TimeFilter name="until" label="Until" />
      </Filters>
      <PagedCard
        title="Runs"
        filter={params}
        empty={Object.keys(params).length > 0 ? 'No run matches these filters.' : 'Nothing has run yet.'}
        load={(pageToken, limits) => listRuns({ ...filter, pageToken }, limits)}
      >
        {(rows) => (
          <>
            <RunChart runs={rows} />
            <RunTable label="Runs" columns={COLUMNS} rows={rows} />
          </>
        )}
      </PagedCard>
    </>
  );
}
