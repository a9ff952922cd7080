// History is two listings shown as one: the runs that no batch started, and the batches. Each has its own page tokens,
// so a page of history goes only as far back as both listings reach, and the next page fetches again the one that had
// rows left over.
import { timestampMs } from '@bufbuild/protobuf/wkt';
import type { Batch } from '../../gen/taskwarden/v1/batch_pb.js';
import { type Run, RunState } from '../../gen/taskwarden/v1/run_pb.js';
import { client } from '../api/client.js';
import type { CallLimits } from '../live/query.js';
import type { RunFilter } from '../ui/filters.js';
import type { Page } from '../ui/paged.js';
import { mergePages, type Position, START } from './merge-pages.js';

export type Entry = Run | Batch;

/** Batches are filtered here, so a page can come out empty. This bounds how many are passed over at one go. */
const MAX_EMPTY_PAGES = 10;

const COUNT_OF_STATE: Partial<Record<RunState, Exclude<keyof NonNullable<Batch['counts']>, `$${string}`>>> = {
  [RunState.QUEUED]: 'pending',
  [RunState.RUNNING]: 'running',
  [RunState.SUCCEEDED]: 'succeeded',
  [RunState.FAILED]: 'failed',
  [RunState.TIMED_OUT]: 'timedOut',
  [RunState.INTERRUPTED]: 'interrupted',
  [RunState.CANCELLED]: 'cancelled',
};

export function isRun(entry: Entry): entry is Run {
  return entry.$typeName === 'taskwarden.v1.Run';
}

export async function listEntries(
  filter: RunFilter,
  pageSize: number,
  token: string,
  limits: CallLimits,
): Promise<Page<Entry>> {
  if (!filter.withoutBatchItems) {
    const { runs, nextPageToken } = await client.listRuns({ ...filter, pageSize, pageToken: token }, limits);
    return { rows: runs, nextToken: nextPageToken };
  }
  let position: Position = token ? JSON.parse(token) : START;
  for (let passed = 0; ; passed++) {
    const [runToken, batchToken] = position.tokens;
    const [runs, batches] = await Promise.all([
      client.listRuns({ ...filter, pageSize, pageToken: runToken }, limits),
      client.listBatches({ task: filter.task, labels: filter.labels, pageSize, pageToken: batchToken }, limits),
    ]);
    const oldest = batches.batches.at(-1)?.createdAt;
    const exhausted = oldest && filter.since && timestampMs(oldest) < timestampMs(filter.since);
    const { rows, next } = mergePages<Entry>(
      position,
      [
        { rows: runs.runs, nextToken: runs.nextPageToken },
        { rows: batches.batches, nextToken: exhausted ? '' : batches.nextPageToken },
      ],
      orderOf,
    );
    const wanted = rows.filter((entry) => isRun(entry) || matches(entry, filter));
    if (wanted.length > 0 || !next || passed === MAX_EMPTY_PAGES)
      return { rows: wanted, nextToken: next ? JSON.stringify(next) : '' };
    position = next;
  }
}

/** Ids sort by the time of acceptance, and each listing is in the order of its ids. */
function orderOf({ id }: Entry): string {
  return id;
}

/** A batch matches a state if any of its items is in it. */
function matches(batch: Batch, { state, actor, since, until, parentRunId }: RunFilter): boolean {
  const ms = batch.createdAt ? timestampMs(batch.createdAt) : 0;
  const count = state === undefined ? undefined : COUNT_OF_STATE[state];
  return (
    (state === undefined || (count !== undefined && (batch.counts?.[count] ?? 0) > 0)) &&
    (!actor || batch.actor === actor) &&
    (!parentRunId || batch.parentRunId === parentRunId) &&
    (!since || ms >= timestampMs(since)) &&
    (!until || ms < timestampMs(until))
  );
}
