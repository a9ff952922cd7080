import { type Timestamp, timestampFromMs } from '@bufbuild/protobuf/wkt';
import type { ComponentChildren, JSX } from 'preact';
import { useId, useLayoutEffect, useRef, useState } from 'preact/hooks';
import type { ListRunsRequest } from '../../gen/taskwarden/v1/task_service_pb.js';
import { parseLabels } from '../form/labels.js';
import { localIso } from '../format.js';
import { useObserved } from '../live/observable.js';
import { overview } from '../live/overview.js';
import { type Params, route, setParams } from '../route.js';
import { type Look, RUN_LOOKS } from './status.js';

interface FilterProps {
  /** The parameter of the link that holds the value. */
  readonly name: string;
  readonly label: string;
}

export function Filters({ children }: { children: ComponentChildren }): JSX.Element {
  const names = Object.keys(useObserved(route).params);
  return (
    <search class="filters">
      {children}
      {names.length > 0 && (
        <button type="button" onClick={() => setParams(Object.fromEntries(names.map((name) => [name, undefined])))}>
          Clear filters
        </button>
      )}
    </search>
  );
}

function useParam(name: string): string {
  return useObserved(route).params[name] ?? '';
}

/** Takes effect on Enter or on leaving the field, since the server matches whole values. */
export function TextFilter({ name, label, options }: FilterProps & { options?: readonly string[] }): JSX.Element {
  const id = useId();
  const value = useParam(name);
  const [draft, setDraft] = useState(value);
  useLayoutEffect(() => setDraft(value), [value]);
  return (
    <div class="field">
      <label for={id}>{label}</label>
      <input
        id={id}
        type="text"
        list={options && `${id}-options`}
        value={draft}
        placeholder="Any"
        spellcheck={false}
        autocomplete="off"
        onInput={(event) => setDraft(event.currentTarget.value)}
        onChange={(event) => setParams({ [name]: event.currentTarget.value.trim() })}
      />
      {options && (
        <datalist id={`${id}-options`}>
          {options.map((option) => (
            <option key={option} value={option} />
          ))}
        </datalist>
      )}
    </div>
  );
}

export function LabelsFilter(): JSX.Element {
  return (
    <>
      <TextFilter name="labels" label="Labels" />
      {!parseLabels(useParam('labels')) && (
        <p class="problem" role="alert">
          Write labels as ticket=OPS-12, tenant=acme
        </p>
      )}
    </>
  );
}

export function ChoiceFilter({
  name,
  label,
  choices,
  none = 'Any',
}: FilterProps & { choices: ReadonlyMap<string, string>; none?: string }): JSX.Element {
  const id = useId();
  const value = useParam(name);
  return (
    <div class="field">
      <label for={id}>{label}</label>
      <select
        id={id}
        value={choices.has(value) ? value : ''}
        onChange={(event) => setParams({ [name]: event.currentTarget.value })}
      >
        <option value="">{none}</option>
        {[...choices].map(([choice, text]) => (
          <option key={choice} value={choice}>
            {text}
          </option>
        ))}
      </select>
    </div>
  );
}

export function TaskFilter(): JSX.Element {
  // A link may name a task that is no longer loaded, whose runs remain.
  const names = [...(useObserved(overview)?.tasks.keys() ?? []), useParam('task')].filter(Boolean).sort();
  return <ChoiceFilter name="task" label="Task" choices={new Map(names.map((name) => [name, name]))} />;
}

export function StateFilter({ looks }: { looks: ReadonlyMap<number, Look> }): JSX.Element {
  const choices = new Map([...looks.values()].map((look) => [stateParam(look), look.label]));
  return <ChoiceFilter name="state" label="State" choices={choices} />;
}

function stateParam({ label }: Look): string {
  return label.toLowerCase().replaceAll(' ', '_');
}

export function stateOf<State>(looks: ReadonlyMap<State, Look>, param: string | undefined): State | undefined {
  return [...looks].find(([, look]) => stateParam(look) === param)?.[0];
}

/** Shows local time and links UTC, so that a shared link means the same moment everywhere. */
export function TimeFilter({ name, label }: FilterProps): JSX.Element {
  const id = useId();
  const ms = Date.parse(useParam(name));
  const local = Number.isNaN(ms) ? '' : localIso(ms).slice(0, 16);
  const input = useRef<HTMLInputElement>(null);
  // Rendering a value would wipe a date that is only partly typed.
  useLayoutEffect(() => {
    if (input.current && input.current.value !== local) input.current.value = local;
  }, [local]);
  const change = (text: string): void => {
    const date = new Date(text);
    setParams({ [name]: Number.isNaN(date.getTime()) ? undefined : date.toISOString() });
  };
  return (
    <div class="field">
      <label for={id}>{label}</label>
      <input
        id={id}
        ref={input}
        type="datetime-local"
        max="9999-12-31T23:59"
        onChange={(event) => change(event.currentTarget.value)}
      />
    </div>
  );
}

type SharedFilter = Partial<
  Pick<ListRunsRequest, 'task' | 'state' | 'actor' | 'runId' | 'batchId' | 'since' | 'until'>
>;

export type RunFilter = SharedFilter & Partial<Pick<ListRunsRequest, 'labels' | 'parentRunId' | 'withoutBatchItems'>>;

/** The filters that runs and audit events share. */
export function runFilterOf({ task, state, actor, run, batch, since, until }: Params): SharedFilter {
  return {
    task,
    state: stateOf(RUN_LOOKS, state),
    actor,
    runId: run,
    batchId: batch,
    since: timeOf(since),
    until: timeOf(until),
  };
}

function timeOf(param: string | undefined): Timestamp | undefined {
  const ms = Date.parse(param ?? '');
  return Number.isNaN(ms) ? undefined : timestampFromMs(ms);
}
