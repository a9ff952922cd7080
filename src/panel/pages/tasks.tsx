import type { ComponentChild, JSX } from 'preact';
import type { Run } from '../../gen/taskwarden/v1/run_pb.js';
import { BatchTable } from '../batch/batch-table.js';
import { formatNumber } from '../format.js';
import { useObserved } from '../live/observable.js';
import { type Overview, overview } from '../live/overview.js';
import { oldestFirst } from '../order.js';
import { linkTo, type Params, setParams } from '../route.js';
import { RUN_COLUMNS, RunTable } from '../run/columns.js';
import { unfinishedCounts } from '../task/counts.js';
import { LoadErrors } from '../task/load-errors.js';
import { TaskTable } from '../task/task-table.js';
import { Figures } from '../ui/figures.js';
import { Card, Empty, PageHead } from '../ui/layout.js';
import { Loading } from '../ui/notice.js';

const SHOWN_ACTIVE = 8;

export function TasksPage({ params }: { params: Params }): JSX.Element {
  const current = useObserved(overview);
  return (
    <>
      <PageHead title="Tasks" />
      {current ? <Tasks current={current} search={params.q ?? ''} /> : <Loading />}
    </>
  );
}

function Tasks({ current, search }: { current: Overview; search: string }): JSX.Element {
  const all = [...current.tasks.values()].sort((a, b) => a.name.localeCompare(b.name));
  const words = search.toLowerCase().split(/\s+/);
  const found = all.filter((task) =>
    words.every((word) => `${task.name} ${task.description}`.toLowerCase().includes(word)),
  );
  // Items of a batch come and go too fast to read. Their batch stands for them.
  const running = [...current.running.values()].filter((run) => !run.batchId).sort(oldestFirst);
  const batches = [...current.batches.values()].sort(oldestFirst);
  const searchBox = (
    <input
      type="search"
      class="small"
      aria-label="Search tasks"
      aria-keyshortcuts="/"
      placeholder="Search tasks"
      value={search}
      onInput={(event) => setParams({ q: event.currentTarget.value })}
    />
  );
  return (
    <>
      <LoadErrors errors={current.loadErrors} />
      <Figures figures={unfinishedCounts(all, linkTo('queue'))} />
      <Card title="All tasks" tools={searchBox}>
        {found.length > 0 && <TaskTable tasks={found} />}
        {all.length > 0 && found.length === 0 && <Empty>No task matches this search.</Empty>}
        {all.length === 0 && (
          <Empty>
            There is no task that you may see. To add one, run <code>taskwarden new NAME</code>: it shows here as soon
            as its file is in the plugin folder.
          </Empty>
        )}
      </Card>
      <RunningNow runs={running} />
      {batches.length > 0 && (
        <Card title="Batches under way" tools={<More count={batches.length} section="batches" />}>
          <BatchTable label="Batches under way" batches={batches.slice(0, SHOWN_ACTIVE)} />
        </Card>
      )}
    </>
  );
}

function RunningNow({ runs }: { runs: readonly Run[] }): ComponentChild {
  const { id, task, state, summary, actor, duration, actions } = RUN_COLUMNS;
  return (
    runs.length > 0 && (
      <Card title="Running now" tools={<More count={runs.length} section="runs" />}>
        <RunTable
          label="Running now"
          columns={[id, task, state, { ...summary, title: 'Progress' }, actor, duration, actions]}
          rows={runs.slice(0, SHOWN_ACTIVE)}
        />
      </Card>
    )
  );
}

function More({ count, section }: { count: number; section: 'runs' | 'batches' }): ComponentChild {
  const href = linkTo(section, undefined, { state: 'running' });
  return count > SHOWN_ACTIVE && <a href={href}>and {formatNumber(count - SHOWN_ACTIVE)} more</a>;
}
