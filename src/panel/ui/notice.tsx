import type { ComponentChild, ComponentChildren, JSX } from 'preact';
import type { Failure } from '../api/failure.js';
import type { Query } from '../live/query.js';
import { Icon } from './icon.js';
import { IdLink } from './links.js';
import type { Tone } from './status.js';

export function Notice({ tone, children }: { tone: Tone; children: ComponentChildren }): JSX.Element {
  return (
    <div class={`notice ${tone}`} role={tone === 'bad' ? 'alert' : 'status'}>
      <Icon shape={tone === 'active' ? 'join' : 'warning'} />
      <div>{children}</div>
    </div>
  );
}

/** A refused change, with a link to whatever stands in its way. */
export function Refusal({ failure, subject }: { failure: Failure; subject?: string }): JSX.Element {
  const { runId, batchId } = failure;
  return (
    <Notice tone="bad">
      <p class="prose">
        {failure.inDoubt ? 'No verdict' : 'Refused'}: {failure.message}
      </p>
      {failure.inDoubt && <p>The request may have arrived. It is safe to send it again.</p>}
      {runId && runId !== subject && (
        <p>
          See run <IdLink to="runs" id={runId} />
        </p>
      )}
      {batchId && batchId !== subject && (
        <p>
          See batch <IdLink to="batches" id={batchId} />
        </p>
      )}
    </Notice>
  );
}

export function Loading(): JSX.Element {
  return (
    <p class="empty loading" role="status">
      Loading…
    </p>
  );
}

/** A query's answer, or why there is none. */
export function Loaded<T>({ query, children }: { query: Query<T>; children(data: T): ComponentChild }): JSX.Element {
  const { data, failure } = query;
  return (
    <>
      {failure && (
        <Notice tone={data ? 'warn' : 'bad'}>
          {data ? 'Not up to date: ' : 'Could not load this: '}
          {failure.message}
        </Notice>
      )}
      {data ? children(data) : !failure && <Loading />}
    </>
  );
}
