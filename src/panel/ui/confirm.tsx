import type { ComponentChild, ComponentChildren, JSX } from 'preact';
import { useEffect, useLayoutEffect, useRef, useState } from 'preact/hooks';
import { useSubmission } from '../api/submit.js';
import { Observable, useObserved } from '../live/observable.js';
import { route } from '../route.js';
import { Refusal } from './notice.js';

export interface Question {
  /** The heading, and the label of the button that goes ahead. */
  readonly verb: string;
  /** The run's or batch's id, or the task's name. */
  readonly subject: string;
  readonly body: ComponentChildren;
  /** A dangerous action needs a reason. */
  readonly dangerous: boolean;
  act(reason: string): Promise<void>;
}

const asked = new Observable<Question | undefined>(undefined);

/** The dialog belongs to no row, so it stays on its subject while a live list moves beneath it. */
export function ask(question: Question): void {
  asked.set(question);
}

export function Confirmation(): ComponentChild {
  const question = useObserved(asked);
  useEffect(() => {
    const dismiss = (): void => asked.set(undefined);
    const unsubscribe = route.subscribe(dismiss);
    return () => {
      unsubscribe();
      dismiss();
    };
  }, []);
  return question && <Dialog key={question} question={question} />;
}

function Dialog({ question }: { question: Question }): JSX.Element {
  const { verb, subject, body, dangerous } = question;
  const dialog = useRef<HTMLDialogElement>(null);
  const [reason, setReason] = useState('');
  const { busy, failure, send } = useSubmission();
  useLayoutEffect(() => dialog.current?.showModal(), []);

  const submit = (event: Event): void => {
    event.preventDefault();
    void send(async () => {
      await question.act(reason.trim());
      dialog.current?.close();
    });
  };

  return (
    <dialog ref={dialog} aria-labelledby="question" onClose={() => asked.value === question && asked.set(undefined)}>
      <form class="stack" onSubmit={submit}>
        <h2 id="question">{verb}?</h2>
        {body}
        <div class="field">
          <label for="question-reason">Reason{!dangerous && <span class="muted"> (optional)</span>}</label>
          <input
            id="question-reason"
            type="text"
            autofocus
            autocomplete="off"
            required={dangerous}
            pattern={dangerous ? '.*\\S.*' : undefined}
            aria-describedby="question-hint"
            value={reason}
            onInput={(event) => setReason(event.currentTarget.value)}
          />
          <p id="question-hint" class="hint">
            Goes in the audit trail, with your name.
          </p>
        </div>
        {failure && <Refusal failure={failure} subject={subject} />}
        <div class="inline end">
          <button type="button" onClick={() => dialog.current?.close()}>
            Go back
          </button>
          <button type="submit" class={dangerous ? 'danger' : 'primary'} aria-disabled={busy}>
            {verb}
          </button>
        </div>
      </form>
    </dialog>
  );
}
