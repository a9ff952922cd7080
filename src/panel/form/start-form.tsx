import type { JsonObject } from '@bufbuild/protobuf';
import type { JSX } from 'preact';
import { useRef, useState } from 'preact/hooks';
import type { Run } from '../../gen/taskwarden/v1/run_pb.js';
import type { Task } from '../../gen/taskwarden/v1/task_pb.js';
import { client, DEADLINE, newRequestId } from '../api/client.js';
import type { Violation } from '../api/failure.js';
import { useSubmission } from '../api/submit.js';
import { linkTo } from '../route.js';
import { Card } from '../ui/layout.js';
import { IdLink } from '../ui/links.js';
import { Notice, Refusal } from '../ui/notice.js';
import { type Draft, draftOf, read, without } from './draft.js';
import { fieldsOf, suitsForm, withoutSecrets } from './fields.js';
import { UploadTask } from './file-input.js';
import { InputEditor } from './input-editor.js';
import { OptionFields, useFocusOnMistake } from './option-fields.js';
import { NO_OPTIONS, readOptions } from './run-options.js';

const NO_FIELD_FOR_IT: Violation = { field: 'input', description: 'holds something that only JSON can express' };

/** `earlier` is the input of a run to start from. */
export function StartForm({ task, earlier = {} }: { task: Task; earlier?: JsonObject }): JSX.Element {
  const schema = task.inputSchema ?? {};
  const fields = fieldsOf(schema);
  const [draft, setDraft] = useState((): Draft => {
    const first = draftOf(fields, withoutSecrets(earlier, schema));
    return suitsForm(schema) ? first : { json: '{}', ...first };
  });
  const [texts, setTexts] = useState(NO_OPTIONS);
  const [mistakes, setMistakes] = useState<readonly Violation[]>([]);
  const [joined, setJoined] = useState<Run>();
  const { busy, failure, send } = useSubmission();
  const unanswered = useRef(new Map<string, string>());
  const form = useFocusOnMistake(mistakes, failure);
  const violations = mistakes.length > 0 ? mistakes : (failure?.violations ?? []);

  function switchEditor(): void {
    const secrets = fields.filter((field) => field.secret);
    const plain = fields.filter((field) => !field.secret);
    const { input, violations: found } = read(plain, draft);
    setMistakes(found);
    if (found.length > 0) return;
    if (draft.json === undefined) {
      setDraft({ ...draft, json: JSON.stringify(without(input, secrets), null, 2) });
      return;
    }
    const next = draftOf(fields, input, draft);
    if (next.json === undefined) setDraft(next);
    else setMistakes([NO_FIELD_FOR_IT]);
  }

  async function start(): Promise<void> {
    const { input, violations: inInput } = read(fields, draft);
    const { options, violations: inOptions } = readOptions(texts);
    setJoined(undefined);
    setMistakes([...inInput, ...inOptions]);
    if (inInput.length + inOptions.length > 0) return;
    // An input keeps its request id until the server has named its run, so sending it again cannot run it twice.
    const content = JSON.stringify(input);
    const requestId = unanswered.current.get(content) ?? newRequestId();
    unanswered.current.set(content, requestId);
    const { run, deduplicated } = await client.startTask({ task: task.name, input, requestId, ...options }, DEADLINE);
    if (deduplicated) {
      unanswered.current.delete(content);
      setJoined(run);
    } else if (form.current) {
      location.hash = linkTo('runs', run?.id);
    }
  }

  const submit = (event: Event): void => {
    event.preventDefault();
    void send(start);
  };
  const switcher = suitsForm(schema) && fields.length > 0 && (
    <button type="button" class="small" onClick={switchEditor}>
      {draft.json === undefined ? 'Edit as JSON' : 'Edit as form'}
    </button>
  );

  return (
    <Card title="Start a run" tools={switcher}>
      <form ref={form} class="stack padded" onSubmit={submit}>
        <UploadTask.Provider value={task.name}>
          <InputEditor fields={fields} draft={draft} violations={violations} onDraft={setDraft} />
        </UploadTask.Provider>
        <hr />
        <OptionFields of="run" texts={texts} violations={violations} onTexts={setTexts} />
        {failure && <Refusal failure={failure} />}
        {joined && (
          <Notice tone="active">
            Nothing new was started: this input already has run <IdLink to="runs" id={joined.id} />, which{' '}
            <bdi>{joined.actor}</bdi> asked for.
          </Notice>
        )}
        <div class="inline">
          <button type="submit" class="primary" aria-disabled={busy} onClick={ignoreSecondClick}>
            {task.policy?.approval ? 'Ask for approval' : 'Start run'}
          </button>
          {task.paused && <span class="muted">The task is paused, so the run will wait.</span>}
        </div>
      </form>
    </Card>
  );
}

/** The first click of a pair may have been answered already, and the second would then be a request of its own. */
function ignoreSecondClick(event: MouseEvent): void {
  if (event.detail > 1) event.preventDefault();
}
