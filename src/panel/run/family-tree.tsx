import type { ComponentChild, ComponentChildren, JSX } from 'preact';
import { useState } from 'preact/hooks';
import type { Batch } from '../../gen/taskwarden/v1/batch_pb.js';
import type { Run } from '../../gen/taskwarden/v1/run_pb.js';
import { client } from '../api/client.js';
import { failureOf } from '../api/failure.js';
import { BatchProgress } from '../batch/batch-table.js';
import { useObserved } from '../live/observable.js';
import { overview } from '../live/overview.js';
import { type CallLimits, type Query, useQuery } from '../live/query.js';
import { linkTo } from '../route.js';
import { Card } from '../ui/layout.js';
import { IdLink } from '../ui/links.js';
import { BatchBadge, RunBadge } from '../ui/status.js';

const SHOWN_CHILDREN = 20;
/** Each open branch is a call to the server, so only the branches of a small tree open by themselves. */
const OPEN_BRANCHES = 8;

interface Children {
  readonly runs: readonly Run[];
  readonly batches: readonly Batch[];
  readonly more: boolean;
}

function useChildren(run: Run, wanted: boolean): Query<Children> {
  const { id, childBatchIds } = run;
  const load = async (limits: CallLimits): Promise<Children> => {
    if (!wanted) return { runs: [], batches: [], more: false };
    const [listed, ...found] = await Promise.all([
      client.listRuns({ parentRunId: id, withoutBatchItems: true, pageSize: SHOWN_CHILDREN }, limits),
      // A batch may have been pruned, or be of a task that this person may not see.
      ...childBatchIds
        .slice(-SHOWN_CHILDREN)
        .filter((batchId) => !unreadable.has(batchId))
        .map((batchId) => orNothing(batchId, client.getBatch({ batchId }, limits))),
    ]);
    return {
      runs: listed.runs.toReversed(),
      batches: found.flatMap((one) => one?.batch ?? []),
      more: listed.nextPageToken !== '',
    };
  };
  return useQuery(`${id} ${wanted} ${childBatchIds}`, load, wanted);
}

/** Refusals are audited, so what was refused once is not asked for again. */
const unreadable = new Set<string>();

function orNothing<Answer>(id: string, call: Promise<Answer>): Promise<Answer | undefined> {
  return call.catch((error) => {
    if (!failureOf(error).lasting) throw error;
    unreadable.add(id);
    return undefined;
  });
}

async function ancestorsOf(run: Run, limits: CallLimits): Promise<Run[]> {
  const ancestors: Run[] = [];
  for (let runId = run.parentRunId; runId && !unreadable.has(runId); ) {
    const parent = (await orNothing(runId, client.getRun({ runId }, limits)))?.run;
    if (parent) ancestors.push(parent);
    runId = parent?.parentRunId ?? '';
  }
  return ancestors;
}

/** Only a resumable task can call others. One that is gone might have. */
function useMayCall(run: Run): boolean {
  const task = useObserved(overview)?.tasks.get(run.task);
  return run.attempt > 0 && (task?.policy?.resumable ?? true);
}

/** The runs above this one, and the runs and batches below it. Nothing for a run that stands alone. */
export function FamilyTree({ run }: { run: Run }): ComponentChild {
  const ancestors = useQuery(run.id, (limits) => ancestorsOf(run, limits), run.parentRunId !== '').data ?? [];
  const children = useChildren(run, useMayCall(run)).data;
  const joined = run.waits.some((wait) => wait.joined);
  if (ancestors.length === 0 && !children?.runs.length && !children?.batches.length && !joined) return null;
  const own = (
    <Line run={run} current>
      {children && <Branches parent={run} found={children} budget={OPEN_BRANCHES} />}
    </Line>
  );
  const tree = ancestors.reduce(
    (inner, ancestor) => (
      <Line run={ancestor}>
        <ul>{inner}</ul>
      </Line>
    ),
    own,
  );
  return (
    <Card title="Parent and children">
      <ul class="tree padded">{tree}</ul>
    </Card>
  );
}

function Line({
  run,
  current,
  tool,
  children,
}: {
  run: Run;
  current?: boolean;
  tool?: ComponentChild;
  children?: ComponentChildren;
}): JSX.Element {
  return (
    <li aria-current={current}>
      <div class="inline">
        <strong>{run.task}</strong> {current ? <span class="muted">this run</span> : <IdLink to="runs" id={run.id} />}{' '}
        <RunBadge run={run} /> {tool}
      </div>
      {children}
    </li>
  );
}

function Branches({
  parent,
  found: { runs, batches, more },
  budget,
}: {
  parent: Run;
  found: Children;
  budget: number;
}): ComponentChild {
  const joined = parent.waits.filter((wait) => wait.joined);
  if (runs.length + batches.length + joined.length === 0) return null;
  return (
    <ul>
      {more && (
        <li>
          <a href={linkTo('runs', undefined, { parent: parent.id })}>Earlier children</a>
        </li>
      )}
      {runs.map((run) => (
        <Branch key={run.id} run={run} budget={Math.floor(budget / runs.length)} />
      ))}
      {joined.map(({ name, childRunId }) => (
        <li key={name}>
          <IdLink to="runs" id={childRunId} /> <span class="muted">was started by someone else, and joined</span>
        </li>
      ))}
      {batches.map((batch) => (
        <li key={batch.id}>
          <div class="inline">
            <strong>{batch.task}</strong> <IdLink to="batches" id={batch.id} /> <span class="tag muted">batch</span>{' '}
            <BatchBadge batch={batch} />
          </div>
          <BatchProgress batch={batch} />
        </li>
      ))}
    </ul>
  );
}

function Branch({ run, budget }: { run: Run; budget: number }): JSX.Element {
  const [opened, setOpened] = useState(false);
  const mayCall = useMayCall(run);
  const open = mayCall && (opened || budget > 0);
  const children = useChildren(run, open).data;
  const tool = mayCall && !open && (
    <button
      type="button"
      class="small"
      aria-label={`Show the children of run ${run.id}`}
      onClick={() => setOpened(true)}
    >
      Show children
    </button>
  );
  return (
    <Line run={run} tool={tool}>
      {children && <Branches parent={run} found={children} budget={Math.max(0, budget - 1)} />}
    </Line>
  );
}
