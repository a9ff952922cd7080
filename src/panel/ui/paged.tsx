import type { ComponentChild, ComponentChildren, JSX } from 'preact';
import { useState } from 'preact/hooks';
import { formatNumber } from '../format.js';
import { type CallLimits, useQuery } from '../live/query.js';
import { Card, Empty } from './layout.js';
import { Loaded } from './notice.js';

export interface Page<Row> {
  readonly rows: readonly Row[];
  readonly nextToken: string;
}

interface Position {
  readonly token: string;
  /** The number of rows on the pages before. */
  readonly offset: number;
}

export interface Paging extends Position {
  back(): void;
  forward(page: Page<unknown>): void;
}

const START: Position = { token: '', offset: 0 };

/** Tokens only lead forward, so the way back is remembered. A new `key` returns to the first page. */
export function usePaging(key: string): Paging {
  const [state, setState] = useState({ key, trail: [] as readonly Position[] });
  if (state.key !== key) setState({ key, trail: [] });
  const trail = state.key === key ? state.trail : [];
  const position = trail.at(-1) ?? START;
  return {
    ...position,
    back: () => setState({ key, trail: trail.slice(0, -1) }),
    forward: ({ rows, nextToken }) =>
      setState({ key, trail: [...trail, { token: nextToken, offset: position.offset + rows.length }] }),
  };
}

/** The buttons stay in place and focusable while a page loads, so the keyboard keeps its place. */
export function Pager({ paging, page }: { paging: Paging; page: Page<unknown> | undefined }): ComponentChild {
  const { offset, token } = paging;
  if (!token && !page?.nextToken) return null;
  return (
    <>
      {page && page.rows.length > 0 && (
        <span class="muted">
          {formatNumber(offset + 1)}–{formatNumber(offset + page.rows.length)}
        </span>
      )}
      <button type="button" class="small" aria-disabled={!token} onClick={paging.back}>
        Previous
      </button>
      <button
        type="button"
        class="small"
        aria-disabled={!page?.nextToken}
        onClick={() => page?.nextToken && paging.forward(page)}
      >
        Next
      </button>
    </>
  );
}

interface PagedCardProps<Row> {
  readonly title: string;
  /** Identifies what `load` asks for. */
  readonly filter: unknown;
  readonly empty: ComponentChildren;
  load(pageToken: string, limits: CallLimits): Promise<Page<Row>>;
  children(rows: readonly Row[], offset: number): ComponentChild;
}

/** A list of any length, a page at a time. It follows the server unless the user holds it still. */
export function PagedCard<Row>({ title, filter, empty, load, children }: PagedCardProps<Row>): JSX.Element {
  const key = JSON.stringify(filter);
  const paging = usePaging(key);
  const [live, setLive] = useState(true);
  const query = useQuery(key + paging.token, (limits) => load(paging.token, limits), live);
  const tools = (
    <>
      <label class="check">
        <input type="checkbox" checked={live} onChange={() => setLive(!live)} />
        Auto-refresh
      </label>
      <Pager paging={paging} page={query.data} />
    </>
  );
  return (
    <Card title={title} tools={tools}>
      <Loaded query={query}>
        {({ rows, nextToken }) => {
          if (rows.length > 0) return children(rows, paging.offset);
          return <Empty>{paging.token || nextToken ? 'Nothing on this page.' : empty}</Empty>;
        }}
      </Loaded>
    </Card>
  );
}
