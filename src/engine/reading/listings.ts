import type { AuditEvent } from '../../model/audit.js';
import type { Batch, BatchState } from '../../model/batch.js';
import { invalidField, type ServiceError } from '../../model/errors.js';
import { idBound, isId } from '../../model/ids.js';
import type { Run } from '../../model/run.js';
import type { Page, StoreReader } from '../../store/store.js';
import type { EventFilter, Listing, PageRequest, RunFilter } from '../contract.js';
import { notFound } from '../not-found.js';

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

export async function listRuns(store: StoreReader, filter: RunFilter, page: PageRequest): Promise<Listing<Run>> {
  const { tasks, runId, states, actor, batchId, since, until } = filter;
  const { pageSize: limit, pageToken } = page;
  const onlyQueued = states?.length === 1 && states[0] === 'queued';
  if (onlyQueued && [runId, actor, batchId, since, until].every((value) => value === undefined)) {
    const [, rank, task] = /^([0-9a-v]+)\.(.+)$/.exec(pageToken ?? '') ?? [];
    if (pageToken && !rank) throw badToken();
    const after = rank && task ? { task, rank } : undefined;
    return listing(await store.listQueue({ tasks, after, limit }), (run) => `${run.rank}.${run.task}`);
  }
  if (runId !== undefined && !isId(runId)) return { entries: [] };
  const lower = [runId, since === undefined ? undefined : idBound(since)];
  const upper = [idToken(pageToken), until === undefined ? undefined : idBound(until)];
  const fromId = lower
    .filter((bound) => bound !== undefined)
    .sort()
    .at(-1);
  const beforeId = upper.filter((bound) => bound !== undefined).sort()[0];
  if (runId === undefined) {
    return listing(await store.listRuns({ tasks, states, actor, batchId, fromId, beforeId, limit }), (run) => run.id);
  }
  const entries = (await store.runs([runId])).filter(
    (run) =>
      (!tasks || tasks.includes(run.task)) &&
      (!states || states.includes(run.state)) &&
      (!actor || run.actor === actor) &&
      (!batchId || run.batchId === batchId) &&
      fromId === run.id &&
      (!beforeId || run.id < beforeId),
  );
  return { entries };
}

export async function listBatches(
  store: StoreReader,
  { tasks, state }: { tasks?: readonly string[]; state?: BatchState },
  { pageSize: limit, pageToken }: PageRequest,
): Promise<Listing<Batch>> {
  return listing(await store.listBatches({ tasks, state, beforeId: idToken(pageToken), limit }), (batch) => batch.id);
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
