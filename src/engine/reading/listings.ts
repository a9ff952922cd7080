import type { AuditEvent } from '../../model/audit.js';
import type { Batch } from '../../model/batch.js';
import { invalidField, type ServiceError } from '../../model/errors.js';
import { idBound, isId } from '../../model/ids.js';
import { hasLabels } from '../../model/labels.js';
import type { Run } from '../../model/run.js';
import type { Page, RunQuery, StoreReader } from '../../store/store.js';
import type { BatchFilter, EventFilter, Listing, PageRequest, RunFilter } from '../contract.js';
import { notFound } from '../not-found.js';
import type { ReadableRuns } from '../transaction/readable-runs.js';

export async function getRun(store: StoreReader, id: string): Promise<Run> {
  const [run] = isId(id) ? await store.runs([id]) : [];
  if (!run) throw notFound('run', id);
  return run;
}

export async function getBatch(store: StoreReader, id: string): Promise<Batch> {
  const [batch] = isId(id) ? await store.batches([id]) : [];
  if (!batch) throw notFound('batch', id);
  return batch;
}

export async function listRuns(readable: ReadableRuns, filter: RunFilter, page: PageRequest): Promise<Listing<Run>> {
  const { tasks, runId, states, ...others } = filter;
  const { pageSize: limit, pageToken } = page;
  if (runId !== undefined) {
    const beforeId = idToken(pageToken);
    const runs = isId(runId) && (!beforeId || runId < beforeId) ? await readable.runs([runId]) : [];
    return { entries: runs.filter((run) => matchesFilter(run, filter)) };
  }
  const isTheQueue =
    states?.join() === 'queued' && Object.values(others).every((value) => value === undefined || value === false);
  if (!isTheQueue)
    return listing(await readable.listRuns(runQueryOf(filter, idToken(pageToken), limit)), (run) => run.id);
  const [, rank, task] = /^([0-9a-v]+)\.(.+)$/.exec(pageToken ?? '') ?? [];
  if (pageToken && !rank) throw badToken();
  const after = rank && task ? { task, rank } : undefined;
  return listing(await readable.listQueue({ tasks, after, limit }), (run) => `${run.rank}.${run.task}`);
}

/** Ids sort by age, so times become bounds on them. */
export function runQueryOf(filter: RunFilter, before: string | undefined, limit: number): RunQuery {
  const { runId: _runId, since, until, asking, ...fields } = filter;
  const fromId = since === undefined ? undefined : idBound(since);
  const [beforeId] = [before, until === undefined ? undefined : idBound(until)].filter((id) => id !== undefined).sort();
  return { ...fields, asking: asking || undefined, fromId, beforeId, limit };
}

export function matchesFilter(run: Run, filter: RunFilter): boolean {
  const { tasks, states, since, until } = filter;
  return (
    (!tasks || tasks.includes(run.task)) &&
    (!states || states.includes(run.state)) &&
    (['actor', 'batchId', 'parentId'] as const).every((field) => !filter[field] || run[field] === filter[field]) &&
    (since === undefined || run.id >= idBound(since)) &&
    (until === undefined || run.id < idBound(until)) &&
    !(filter.withoutBatchItems && run.batchId) &&
    !(filter.asking && !run.waits?.some(({ question }) => question)) &&
    hasLabels(run.labels, filter.labels)
  );
}

export async function listBatches(
  store: StoreReader,
  filter: BatchFilter,
  { pageSize: limit, pageToken }: PageRequest,
): Promise<Listing<Batch>> {
  return listing(await store.listBatches({ ...filter, beforeId: idToken(pageToken), limit }), (batch) => batch.id);
}

/** Only events up to `lastSequence` are certain to be readable without gaps. */
export async function listEvents(
  store: StoreReader,
  filter: EventFilter,
  { pageSize: limit, pageToken }: PageRequest,
  lastSequence: number,
): Promise<Listing<AuditEvent>> {
  if (pageToken && !/^\d{1,15}$/.test(pageToken)) throw badToken();
  const last = pageToken ? Number(pageToken) : undefined;
  const range = filter.newestFirst ? { before: last ?? lastSequence + 1 } : { after: last, before: lastSequence + 1 };
  return listing(await store.events({ ...filter, ...range, limit }), (event) => String(event.sequence));
}

function listing<T>({ entries, more }: Page<T>, tokenOf: (last: T) => string): Listing<T> {
  const last = entries.at(-1);
  return { entries, nextPageToken: more && last ? tokenOf(last) : undefined };
}

function idToken(token: string | undefined): string | undefined {
  if (token && !isId(token)) throw badToken();
  return token || undefined;
}

function badToken(): ServiceError {
  return invalidField('page_token', 'is not one that this listing gave out: send it unchanged, with the same filters');
}
