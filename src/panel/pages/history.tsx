import type { JSX } from 'preact';
import { parseLabels } from '../form/labels.js';
import { isRun, listEntries } from '../history/entries.js';
import { SelectableEntries } from '../history/selectable-entries.js';
import type { Params } from '../route.js';
import { RunChart } from '../run/chart.js';
import {
  ChoiceFilter,
  Filters,
  LabelsFilter,
  runFilterOf,
  StateFilter,
  TaskFilter,
  TextFilter,
  TimeFilter,
} from '../ui/filters.js';
import { PageHead } from '../ui/layout.js';
import { PagedCard } from '../ui/paged.js';
import { RUN_LOOKS } from '../ui/status.js';

const PAGE_SIZE = 100;

export function HistoryPage({ params }: { params: Params }): JSX.Element {
  const labels = parseLabels(params.labels ?? '');
  const withoutBatchItems = !params.items && !params.batch && !params.run;
  const filter = { ...runFilterOf(params), labels, parentRunId: params.parent, withoutBatchItems };
  return (
    <>
      <PageHead title="History" />
      <Filters>
        <TaskFilter />
        <StateFilter looks={RUN_LOOKS} />
        <TextFilter name="actor" label="By" />
        <LabelsFilter />
        <TextFilter name="run" label="Run" />
        <TextFilter name="batch" label="Batch" />
        {params.parent && <TextFilter name="parent" label="Parent" />}
        <TimeFilter name="since" label="From" />
        <TimeFilter name="until" label="Until" />
        <ChoiceFilter name="items" label="Batches as" none="One row" choices={new Map([['each', 'Each item']])} />
      </Filters>
      {labels && (
        <PagedCard
          title="Runs"
          filter={params}
          empty={Object.keys(params).length > 0 ? 'No run matches these filters.' : 'Nothing has run yet.'}
          load={(pageToken, limits) => listEntries(filter, PAGE_SIZE, pageToken, limits)}
        >
          {(entries) => (
            <>
              {entries.some(isRun) && <RunChart runs={entries.filter(isRun)} />}
              <SelectableEntries key={JSON.stringify(params)} entries={entries} filter={filter} />
            </>
          )}
        </PagedCard>
      )}
    </>
  );
}
