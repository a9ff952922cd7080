import type { JSX } from 'preact';
import { useEffect, useMemo, useState } from 'preact/hooks';
import type { Task } from '../../gen/taskwarden/v1/task_pb.js';
import type { Violation } from '../api/failure.js';
import { useSubmission } from '../api/submit.js';
import { OptionFields, useFocusOnMistake } from '../form/option-fields.js';
import { NO_OPTIONS, type OptionTexts, readOptions } from '../form/run-options.js';
import { counted, formatNumber } from '../format.js';
import { useQuery } from '../live/query.js';
import { linkTo } from '../route.js';
import { Card } from '../ui/layout.js';
import { IdLink } from '../ui/links.js';
import { Loaded, Notice, Refusal } from '../ui/notice.js';
import { ReadingCard } from './reading-card.js';
import { RowSender } from './send-rows.js';
import { type ReadOptions, type Row, readTable } from './table-reading.js';

interface Choice {
  readonly file: File;
  readonly options: ReadOptions;
  /** Tells two choices of one file apart, since it may have been corrected in between. */
  readonly serial: number;
}

/** Takes a file, shows how it was read, and starts a batch of its rows. */
export function StartBatch({ task }: { task: Task }): JSX.Element {
  const [choice, setChoice] = useState<Choice>();
  const [texts, setTexts] = useState(NO_OPTIONS);
  const choose = (file: File | undefined, options: ReadOptions = {}): void =>
    file && setChoice({ file, options, serial: (choice?.serial ?? 0) + 1 });
  const drop = (event: DragEvent): void => {
    event.preventDefault();
    choose(event.dataTransfer?.files[0]);
  };
  const pick = (input: HTMLInputElement): void => {
    choose(input.files?.[0]);
    // Otherwise choosing the corrected file, under the same name, would not count as a change.
    input.value = '';
  };
  return (
    <>
      <label class="drop" onDragOver={(event) => event.preventDefault()} onDrop={drop}>
        <strong>{choice ? <bdi>{choice.file.name}</bdi> : 'Drop a CSV file or an Excel workbook here'}</strong>
        <span class="muted">{choice ? 'Drop or choose another file' : 'or choose one. Each row becomes a run.'}</span>
        <input
          type="file"
          class="unseen"
          aria-label="File of rows"
          accept=".csv,.tsv,.txt,.xlsx,.json,.jsonl"
          onChange={(event) => pick(event.currentTarget)}
        />
      </label>
      {choice && (
        <Preview
          key={choice.serial}
          task={task}
          choice={choice}
          texts={texts}
          onTexts={setTexts}
          onOption={(option) => choose(choice.file, { ...choice.options, ...option })}
        />
      )}
    </>
  );
}

interface FormProps {
  readonly task: Task;
  readonly texts: OptionTexts;
  onTexts(texts: OptionTexts): void;
}

function Preview({
  choice,
  onOption,
  ...form
}: FormProps & { choice: Choice; onOption(option: ReadOptions): void }): JSX.Element {
  // Not repeated after a failure, or a large file would be sent again at every change on the server.
  const query = useQuery(
    '',
    ({ signal }) => readTable(form.task.name, choice.file, choice.options, signal),
    false,
    false,
  );
  return (
    <Loaded query={query}>
      {({ reading, rows }) => (
        <div class="columns">
          <ReadingCard reading={reading} onOption={onOption} />
          {reading.ready && <StartCard {...form} rows={rows} />}
        </div>
      )}
    </Loaded>
  );
}

function StartCard({ task, rows, texts, onTexts }: FormProps & { rows: readonly Row[] }): JSX.Element {
  const sender = useMemo(() => new RowSender(task.name, rows), [rows]);
  const [sent, setSent] = useState(0);
  const [mistakes, setMistakes] = useState<readonly Violation[]>([]);
  const { busy, failure, send } = useSubmission();
  const form = useFocusOnMistake(mistakes, failure);

  useEffect(() => {
    const warn = (event: Event): void => event.preventDefault();
    if (busy) addEventListener('beforeunload', warn);
    return () => removeEventListener('beforeunload', warn);
  }, [busy]);

  const submit = (event: Event): void => {
    event.preventDefault();
    const { options, violations } = readOptions(texts);
    setMistakes(violations);
    if (violations.length > 0) return;
    void send(async () => {
      await sender.send(options, () => setSent(sender.sent));
      if (form.current) location.hash = linkTo('batches', sender.batchId);
    });
  };
  return (
    <Card title="Start the batch">
      <form ref={form} class="stack padded" onSubmit={submit}>
        <OptionFields
          of="batch"
          texts={texts}
          violations={[...mistakes, ...(failure?.violations ?? [])]}
          onTexts={onTexts}
        />
        {failure && <Refusal failure={failure} subject={sender.batchId} />}
        {sender.batchId && (
          <Notice tone={failure ? 'warn' : 'active'}>
            Batch <IdLink to="batches" id={sender.batchId} /> has {formatNumber(sent)} of the{' '}
            {counted(rows.length, 'row')}.
          </Notice>
        )}
        <div class="inline">
          <button type="submit" class="primary" aria-disabled={busy}>
            {sent > 0 ? 'Send the rest' : `Run ${counted(rows.length, 'row')}`}
          </button>
          {task.paused && <span class="muted">The task is paused, so the rows will wait.</span>}
        </div>
      </form>
    </Card>
  );
}
