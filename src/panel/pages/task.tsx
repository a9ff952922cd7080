import type { JSX } from 'preact';
import type { Task } from '../../gen/taskwarden/v1/task_pb.js';
import { client } from '../api/client.js';
import { holds } from '../api/permissions.js';
import { useCaller } from '../api/session.js';
import { StartForm } from '../form/start-form.js';
import { listEntries } from '../history/entries.js';
import { EntryTable } from '../history/entry-table.js';
import { useObserved } from '../live/observable.js';
import { overview } from '../live/overview.js';
import { useQuery } from '../live/query.js';
import { linkTo, type Params } from '../route.js';
import { unfinishedCounts } from '../task/counts.js';
import { DaysChart } from '../task/days-chart.js';
import { LimitsButton, OverrideNotice } from '../task/limits.js';
import { LoadErrors } from '../task/load-errors.js';
import { PauseTaskButton } from '../task/pause-button.js';
import { PolicyCard } from '../task/policy.js';
import { Figures } from '../ui/figures.js';
import { Card, Empty, PageHead } from '../ui/layout.js';
import { Loaded, Loading } from '../ui/notice.js';
import { TaskBadges } from '../ui/status.js';

const RECENT_RUNS = 10;

export function TaskPage({ name, params }: { name: string; params: Params }): JSX.Element {
  const current = useObserved(overview);
  const caller = useCaller();
  const task = current?.tasks.get(name);
  return (
    <>
      <PageHead
        title={name}
        above={<a href={linkTo('tasks')}>Tasks</a>}
        beside={task && <TaskBadges task={task} />}
        below={task?.description}
      >
        {task && holds(caller, 'operator', name) && (
          <a class="button" href={linkTo('batches', 'new', { task: name })}>
            Start a batch
          </a>
        )}
        {task && <LimitsButton task={task} />}
        {task && <PauseTaskButton task={task} />}
      </PageHead>
      <LoadErrors errors={current?.loadErrors.filter((error) => error.task === name) ?? []} />
      {!current && <Loading />}
      {current && !task && <Empty>No task of this name is loaded, or you may not see it.</Empty>}
      {task && (
        <>
          <OverrideNotice task={task} />
          <Figures figures={unfinishedCounts([task], linkTo('queue', undefined, { task: name }))} />
          <div class="columns">
            <Start task={task} from={params.from} />
            <PolicyCard task={task} />
          </div>
          <RecentRuns task={name} />
          <DaysChart task={task} />
        </>
      )}
    </>
  );
}

function Start({ task, from }: { task: Task; from: string | undefined }): JSX.Element {
  if (holds(useCaller(), 'operator', task.name)) {
    return from ? <StartFrom key={from} task={task} runId={from} /> : <StartForm task={task} />;
  }
  return (
    <Card title="Start a run">
      <Empty>Starting this task takes the operator role.</Empty>
    </Card>
  );
}

function StartFrom({ task, runId }: { task: Task; runId: string }): JSX.Element {
  const query = useQuery(runId, (limits) => client.getRun({ runId }, limits), false);
  return <Loaded query={query}>{({ run }) => <StartForm task={task} earlier={run?.input} />}</Loaded>;
}

function RecentRuns({ task }: { task: string }): JSX.Element {
  const query = useQuery(task, (limits) => listEntries({ task, withoutBatchItems: true }, RECENT_RUNS, '', limits));
  const links = (
    <>
      <a href={linkTo('runs', undefined, { task })}>Full history</a>
      <a href={linkTo('audit', undefined, { task })}>Audit trail</a>
    </>
  );
  return (
    <Card title="Recent runs" tools={links}>
      <Loaded query={query}>
        {({ rows }) =>
          rows.length === 0 ? (
            <Empty>This task has no runs yet.</Empty>
          ) : (
            <EntryTable label="Recent runs" entries={rows.slice(0, RECENT_RUNS)} ofOneTask />
          )
        }
      </Loaded>
    </Card>
  );
}
