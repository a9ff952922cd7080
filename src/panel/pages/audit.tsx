import type { JSX } from 'preact';
import type { AuditEvent } from '../../gen/taskwarden/v1/audit_pb.js';
import { listEvents, Outcome } from '../audit/event.js';
import { formatJson } from '../format.js';
import type { Params } from '../route.js';
import { Filters, runFilterOf, StateFilter, TaskFilter, TextFilter, TimeFilter } from '../ui/filters.js';
import { Code } from '../ui/json.js';
import { Facts, PageHead } from '../ui/layout.js';
import { IdLink, TaskLink } from '../ui/links.js';
import { PagedCard } from '../ui/paged.js';
import { RUN_LOOKS } from '../ui/status.js';
import { Clipped, type Column, Table } from '../ui/table.js';
import { Time } from '../ui/time.js';

/** Suggestions only: any action can be typed. */
const ACTIONS = Object.entries({
  run: ['start', 'claim', 'finish', 'cancel', 'pause', 'hold', 'resume', 'requeue', 'retry', 'approve', 'reject'],
  batch: ['start', 'append', 'stop', 'cancel', 'finish'],
  task: ['load', 'remove', 'pause', 'resume'],
  input: ['forget'],
  schedule: ['skip'],
}).flatMap(([subject, verbs]) => verbs.map((verb) => `${subject}.${verb}`));

const COLUMNS: readonly Column<AuditEvent>[] = [
  { title: 'No.', kind: 'number', cell: (event) => String(event.sequence) },
  { title: 'Time', cell: (event) => <Time at={event.time} /> },
  { title: 'By', cell: (event) => <Clipped text={event.actor} /> },
  { title: 'Action', cell: (event) => <span class="code">{event.action}</span> },
  { title: 'Outcome', cell: (event) => <Outcome event={event} /> },
  { title: 'Task', cell: (event) => <TaskLink name={event.task} /> },
  {
    title: 'Run or batch',
    cell: ({ runId, batchId }) => (runId ? <IdLink to="runs" id={runId} /> : <IdLink to="batches" id={batchId} />),
  },
  { title: 'Detail', kind: 'wide', cell: (event) => <Detail event={event} /> },
];

export function AuditPage({ params }: { params: Params }): JSX.Element {
  const filter = { ...runFilterOf(params), action: params.action };
  return (
    <>
      <PageHead title="Audit trail" />
      <Filters>
        <TaskFilter />
        <StateFilter looks={RUN_LOOKS} />
        <TextFilter name="actor" label="By" />
        <TextFilter name="action" label="Action" options={ACTIONS} />
        <TextFilter name="run" label="Run" />
        <TextFilter name="batch" label="Batch" />
        <TimeFilter name="since" label="From" />
        <TimeFilter name="until" label="Until" />
      </Filters>
      <PagedCard
        title="Events"
        filter={params}
        empty={Object.keys(params).length > 0 ? 'No event matches these filters.' : 'Nothing has been recorded yet.'}
        load={(pageToken, limits) => listEvents({ ...filter, newestFirst: true, pageToken }, limits)}
      >
        {(rows) => <Table label="Events" columns={COLUMNS} rows={rows} rowKey={(event) => String(event.sequence)} />}
      </PagedCard>
    </>
  );
}

function Detail({ event }: { event: AuditEvent }): JSX.Element {
  const gist = [event.reason, event.detail].filter(Boolean).join(' · ').slice(0, 300);
  return (
    <details>
      <summary class={gist ? 'one-line' : 'one-line muted'}>{gist || 'More'}</summary>
      <Facts
        facts={{
          Reason: event.reason,
          Detail: event.detail,
          Input: event.input && <Code text={formatJson(event.input)} />,
          Batch: event.batchId && <IdLink to="batches" id={event.batchId} />,
          Attempt: event.attempt,
          From: event.peer,
          Node: event.node,
          Version: event.version,
          'Request id': event.requestId,
          Hash: <span class="code">{event.hash}</span>,
        }}
      />
    </details>
  );
}
