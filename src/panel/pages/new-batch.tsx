import type { JSX } from 'preact';
import { holds } from '../api/permissions.js';
import { useCaller } from '../api/session.js';
import { StartBatch } from '../batch/start-batch.js';
import { fieldsOf } from '../form/fields.js';
import { useObserved } from '../live/observable.js';
import { overview } from '../live/overview.js';
import { linkTo, type Params } from '../route.js';
import { ChoiceFilter } from '../ui/filters.js';
import { PageHead } from '../ui/layout.js';

export function NewBatchPage({ params }: { params: Params }): JSX.Element {
  const caller = useCaller();
  const tasks = [...(useObserved(overview)?.tasks.values() ?? [])].filter(({ name }) =>
    holds(caller, 'operator', name),
  );
  const task = tasks.find(({ name }) => name === params.task);
  const fields = fieldsOf(task?.inputSchema ?? {}).map(({ name, required }) =>
    required ? `${name} (required)` : name,
  );
  return (
    <>
      <PageHead title="Start a batch" above={<a href={linkTo('batches')}>Batches</a>} below={task?.description} />
      <div class="filters">
        <ChoiceFilter
          name="task"
          label="Task"
          none="Choose…"
          choices={new Map(tasks.map(({ name }): [string, string] => [name, name]).sort())}
        />
      </div>
      {fields.length > 0 && <p class="hint">Its columns: {fields.join(', ')}.</p>}
      {task && <StartBatch key={task.name} task={task} />}
    </>
  );
}
