import { fromJson, type JsonObject } from '@bufbuild/protobuf';
import { ValueSchema } from '@bufbuild/protobuf/wkt';
import type { JSX } from 'preact';
import { useRef, useState } from 'preact/hooks';
import type { Question, Run } from '../../gen/taskwarden/v1/run_pb.js';
import type { GetCallerResponse } from '../../gen/taskwarden/v1/task_service_pb.js';
import { client, DEADLINE, newRequestId } from '../api/client.js';
import type { Violation } from '../api/failure.js';
import { holds } from '../api/permissions.js';
import { useCaller } from '../api/session.js';
import { useSubmission } from '../api/submit.js';
import { Control } from '../form/control.js';
import { draftOf, read } from '../form/draft.js';
import { type Field, fieldsOf } from '../form/fields.js';
import { UploadTask } from '../form/file-input.js';
import { InputEditor } from '../form/input-editor.js';
import { useFocusOnMistake } from '../form/option-fields.js';
import { Notice, Refusal } from '../ui/notice.js';
import { Relative } from '../ui/time.js';

export function mayAnswer(caller: GetCallerResponse | undefined, run: Run, { approver }: Question): boolean {
  if (!approver) return holds(caller, 'operator', run.task) || holds(caller, 'approver', run.task);
  return holds(caller, 'approver', run.task) && caller?.authenticated === true && caller.actor !== run.actor;
}

/** An answer that is no object is entered as the one field of a form. With no schema it is text. */
function formOf(schema: JsonObject = { type: 'string' }): { fields: Field[]; wrapped: boolean } {
  const own = fieldsOf(schema);
  if (own.length > 0) return { fields: own, wrapped: false };
  const fields = fieldsOf({ $defs: schema.$defs ?? {}, properties: { answer: schema }, required: ['answer'] });
  // An unticked box would be an answer that nobody chose.
  return {
    fields: fields.map((field) => (field.kind === 'checkbox' ? { ...field, kind: 'choice' } : field)),
    wrapped: true,
  };
}

export function QuestionForm({ run, name, question }: { run: Run; name: string; question: Question }): JSX.Element {
  const caller = useCaller();
  const { fields, wrapped } = formOf(question.schema);
  const [draft, setDraft] = useState(() => draftOf(fields, {}));
  const [reason, setReason] = useState('');
  const [mistakes, setMistakes] = useState<readonly Violation[]>([]);
  const [answered, setAnswered] = useState(false);
  const { busy, failure, send } = useSubmission();
  const form = useFocusOnMistake(mistakes, failure);
  // An answer keeps its request id, so sending it again after a lost reply is not refused as a second answer.
  const requestIds = useRef(new Map<string, string>());
  const refused = (failure?.violations ?? []).map(({ field, description }) => ({
    field: field.replace(/^answer/, wrapped ? 'input.answer' : 'input'),
    description,
  }));

  async function answer(): Promise<void> {
    const { input, violations } = read(fields, draft);
    const value = wrapped ? input.answer : input;
    const missing = value === undefined && violations.length === 0;
    setMistakes(missing ? [{ field: 'input.answer', description: 'is required' }] : violations);
    if (value === undefined || violations.length > 0) return;
    const content = JSON.stringify(value);
    const requestId = requestIds.current.get(content) ?? newRequestId();
    requestIds.current.set(content, requestId);
    await client.answerRun(
      { runId: run.id, name, answer: fromJson(ValueSchema, value), requestId, reason: reason.trim() },
      DEADLINE,
    );
    setAnswered(true);
  }
  const submit = (event: Event): void => {
    event.preventDefault();
    void send(answer);
  };

  return (
    <form ref={form} class="stack padded" aria-label={`Question ${name} of run ${run.id}`} onSubmit={submit}>
      <div>
        <p class="question prose">{question.text}</p>
        <p class="hint">
          Asked {question.askedAt && <Relative at={question.askedAt} />}
          {question.expiresAt && (
            <>
              , and expires <Relative at={question.expiresAt} />
            </>
          )}
          .{' '}
          {question.approver && (
            <>
              It takes an approver other than <bdi>{run.actor}</bdi>.
            </>
          )}
        </p>
      </div>
      {answered && <Notice tone="active">Your answer was taken.</Notice>}
      {!answered && mayAnswer(caller, run, question) && (
        <>
          <UploadTask.Provider value={run.task}>
            <InputEditor
              fields={fields}
              draft={draft}
              violations={mistakes.length > 0 ? mistakes : refused}
              onDraft={setDraft}
            />
          </UploadTask.Provider>
          <Control
            label="Reason"
            kind="text"
            hint="Goes in the audit trail, with your name."
            text={reason}
            violations={[]}
            onText={setReason}
          />
          {failure && <Refusal failure={failure} subject={run.id} />}
          <div class="inline">
            <button type="submit" class="primary" aria-disabled={busy}>
              Send answer
            </button>
          </div>
        </>
      )}
    </form>
  );
}
