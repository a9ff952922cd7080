import type { JSX } from 'preact';
import { useMemo, useState } from 'preact/hooks';
import { LogLevel } from '../../gen/taskwarden/v1/run_pb.js';
import { counted, formatNumber } from '../format.js';
import { useObserved } from '../live/observable.js';
import { route, setParams } from '../route.js';
import { download } from '../ui/download.js';
import { Card, Empty } from '../ui/layout.js';
import { Loading, Notice } from '../ui/notice.js';
import { LogSelection } from './log-buffer.js';
import { LogWindow } from './log-window.js';
import type { RunFeed } from './run-feed.js';

export function LogCard({ runId, feed }: { runId: string; feed: RunFeed }): JSX.Element {
  const { find = '', level = '' } = useObserved(route).params;
  const [following, setFollowing] = useState(true);
  const { log } = feed;
  const minLevel = level === 'error' ? LogLevel.ERROR : level === 'warn' ? LogLevel.WARN : LogLevel.UNSPECIFIED;
  const rows = useMemo(() => new LogSelection(log.rows, find, minLevel), [log, find, minLevel]).current();
  const total = counted(log.rows.length, 'line');

  const tools = log.rows.length > 0 && (
    <>
      <span class="muted">{rows === log.rows ? total : `${formatNumber(rows.length)} of ${total}`}</span>
      <input
        type="search"
        class="small"
        aria-label="Find in log"
        placeholder="Find in log"
        value={find}
        onInput={(event) => setParams({ find: event.currentTarget.value })}
      />
      <select
        class="small"
        aria-label="Level"
        value={level}
        onChange={(event) => setParams({ level: event.currentTarget.value })}
      >
        <option value="">All levels</option>
        <option value="warn">Warnings and errors</option>
        <option value="error">Errors</option>
      </select>
      <label class="check">
        <input type="checkbox" checked={following} onChange={() => setFollowing(!following)} />
        Follow
      </label>
      <button
        type="button"
        class="small"
        aria-label="Download log"
        onClick={() => download(`${runId}.log`, log.asText())}
      >
        Download
      </button>
    </>
  );

  return (
    <Card title="Log" tools={tools}>
      {feed.failure && <Notice tone="bad">Could not load the log: {feed.failure.message}</Notice>}
      {rows.length > 0 ? (
        <LogWindow rows={rows} following={following} onFollowing={setFollowing} />
      ) : (
        <NoRows feed={feed} />
      )}
    </Card>
  );
}

function NoRows({ feed }: { feed: RunFeed }): JSX.Element | null {
  if (feed.log.rows.length > 0) return <Empty>No line matches.</Empty>;
  if (feed.failure) return null;
  if (!feed.watched) return <Loading />;
  return <Empty>{feed.complete ? 'This run logged nothing.' : 'Nothing logged yet.'}</Empty>;
}
