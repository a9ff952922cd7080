import type { AuditEvent } from '../../model/audit.js';
import { type Batch, batchCounts } from '../../model/batch.js';
import { hasLabels } from '../../model/labels.js';
import { isFinal, type Run, type RunState } from '../../model/run.js';
import type { Endpoint, EventType, Message } from '../../notify/contract.js';
import type { EventQuery, StoreReader } from '../../store/store.js';
import type { ReadableRuns } from '../transaction/readable-runs.js';

const PAGE_SIZE = 500;

const TYPES_BY_ACTION: ReadonlyMap<string, EventType> = new Map([
  ['run.ask', 'run.asking'],
  ['batch.finish', 'batch.finished'],
  ['schedule.skip', 'schedule.skipped'],
]);
/** Other events show this state too, for a run that was in it already. */
const ASKS_FOR_APPROVAL = ['run.start', 'run.retry', 'run.recheck'];

function typeOf({ action, outcome, state, runId, batchId }: AuditEvent): EventType | undefined {
  // A batch sends one message, and its items none.
  if (outcome !== 'ok' || (runId !== undefined && batchId !== undefined)) return undefined;
  if (state !== undefined && isFinal(state)) return `run.${state}`;
  if (state === 'awaiting_approval' && ASKS_FOR_APPROVAL.includes(action)) return 'run.awaiting_approval';
  return TYPES_BY_ACTION.get(action);
}

function filterFor(type: EventType): Partial<EventQuery> {
  const action = [...TYPES_BY_ACTION].find(([, each]) => each === type)?.[0];
  return action ? { action } : { state: type.slice('run.'.length) as RunState };
}

/** The next events after a position that may call for a message, in order, and how far the search got. */
export async function nextEvents(
  store: StoreReader,
  endpoint: Endpoint,
  after: number,
  last: number,
): Promise<{ readonly events: AuditEvent[]; readonly through: number }> {
  // Most events of a busy node call for nothing, so a long stretch of the trail is searched through its indexes.
  const filters = last - after <= PAGE_SIZE ? [{}] : endpoint.events.map(filterFor);
  const pages = await Promise.all(
    filters.map((filter) => store.events({ ...filter, after, before: last + 1, limit: PAGE_SIZE })),
  );
  const through = Math.min(...pages.map(({ entries, more }) => (more && entries.at(-1)?.sequence) || last));
  const events = pages
    .flatMap(({ entries }) => entries)
    .filter((event) => {
      const type = typeOf(event);
      return (
        event.sequence <= through && type && endpoint.events.includes(type) && endpoint.wantsTask(event.task ?? '')
      );
    });
  return { events: events.sort((a, b) => a.sequence - b.sequence), through };
}

/** Undefined if the event's run or batch turns out to be none of the endpoint's concern. */
export async function messageFor(
  store: StoreReader,
  readable: ReadableRuns,
  endpoint: Endpoint,
  event: AuditEvent,
): Promise<Message | undefined> {
  const { sequence, hash, at, task, runId, batchId, attempt } = event;
  const type = typeOf(event);
  // The record may be damaged, or retention may have taken it. The message then has only what the event says.
  const [run] = runId ? await readable.runs([runId]) : [];
  const [batch] = batchId ? await store.batches([batchId]) : [];
  const { actor, reason, labels, parentId } = run ?? batch ?? {};
  if (!type || !hasLabels(labels, endpoint.labels) || (await descendsFromBatch(readable, parentId))) return undefined;
  const outcome = batchId
    ? { state: event.detail, detail: batch?.stopReason, counts: batch && countsOf(batch) }
    : { state: event.state, attempt, detail: event.detail ?? errorOf(event, run) };
  const data = { task, runId, batchId, parentRunId: parentId, ...outcome, actor, reason, labels, sequence };
  // The hash keeps ids apart between stores, and from those of the events that a restore has undone.
  return { id: `msg_${sequence}_${hash.slice(0, 20)}`, type, at, data };
}

/** What each item of a batch calls would otherwise send a message for each item after all. */
async function descendsFromBatch(readable: ReadableRuns, parentId: string | undefined): Promise<boolean> {
  const [parent] = parentId ? await readable.runs([parentId]) : [];
  return parent !== undefined && (parent.batchId !== undefined || descendsFromBatch(readable, parent.parentId));
}

function errorOf({ state }: AuditEvent, run: Run | undefined): string | undefined {
  return run?.error && run.state === state ? `${run.error.name}: ${run.error.message}` : undefined;
}

function countsOf(batch: Batch): Message['data']['counts'] {
  const { total, succeeded, failed, timed_out: timedOut, cancelled, interrupted } = batchCounts(batch);
  return { total, succeeded, failed, timedOut, cancelled, interrupted };
}
