import { timestampFromDate, timestampMs } from '@bufbuild/protobuf/wkt';
import type { ComponentChild, JSX } from 'preact';
import type { Run } from '../../gen/taskwarden/v1/run_pb.js';
import type { Task } from '../../gen/taskwarden/v1/task_pb.js';
import { client } from '../api/client.js';
import { formatDuration, formatNumber } from '../format.js';
import { serverNow } from '../live/clock.js';
import { type CallLimits, useQuery } from '../live/query.js';
import { linkTo } from '../route.js';
import { Card } from '../ui/layout.js';
import { Loaded } from '../ui/notice.js';
import { Badge } from '../ui/status.js';
import { byDay, type Day, midnight } from './days.js';

const DAYS = 14;
const MAX_PAGES = 4;
const PAGE_SIZE = 500;
const DATE = new Intl.DateTimeFormat('en', { month: 'short', day: 'numeric' });

async function loadDays(task: string, limits: CallLimits): Promise<{ days: Day[]; cutAt?: number }> {
  const now = serverNow();
  const request = {
    task,
    since: timestampFromDate(midnight(now, DAYS - 1)),
    withoutBatchItems: true,
    pageSize: PAGE_SIZE,
  };
  const runs: Run[] = [];
  let pageToken = '';
  for (let page = 0; page === 0 || (pageToken && page < MAX_PAGES); page++) {
    const listed = await client.listRuns({ ...request, pageToken }, limits);
    runs.push(...listed.runs);
    pageToken = listed.nextPageToken;
  }
  const days = byDay(runs, now, DAYS);
  const oldest = runs.at(-1)?.createdAt;
  // Days that the listing did not reach are left out, since they would look like days with no runs.
  return pageToken && oldest
    ? { days: days.filter(({ end }) => +end > timestampMs(oldest)), cutAt: runs.length }
    : { days };
}

/** Outcomes and durations by day. The listing is long, so it is fetched again at most once a minute. */
export function DaysChart({ task: { name, lastRun } }: { task: Task }): ComponentChild {
  const minute = lastRun?.finishedAt && Math.floor(timestampMs(lastRun.finishedAt) / 60_000);
  const query = useQuery(`${name} ${minute}`, (limits) => loadDays(name, limits), false);
  const legend = (
    <>
      <Badge label="Succeeded" tone="good" shape="check" />
      <Badge label="Failed" tone="bad" shape="cross" />
      <Badge label="Cancelled" tone="quiet" shape="barred" />
    </>
  );
  return (
    <Card title="By day" tools={legend}>
      <Loaded query={query}>
        {({ days, cutAt }) => (
          <>
            <Columns task={name} days={days} />
            <p class="card-foot hint">
              Above, finished runs by outcome. Below, the median duration of a success. Items of batches are left out.
              {cutAt && ` Only the latest ${formatNumber(cutAt)} runs are counted, so the first day is not whole.`}
            </p>
          </>
        )}
      </Loaded>
    </Card>
  );
}

function Columns({ task, days }: { task: string; days: readonly Day[] }): JSX.Element {
  const totalOf = ({ succeeded, failed, cancelled }: Day): number => succeeded + failed + cancelled;
  const most = Math.max(1, ...days.map(totalOf));
  const longest = Math.max(1, ...days.map(({ medianMs }) => medianMs ?? 0));
  const bar = (tone: string, value: number, full: number): ComponentChild =>
    value > 0 && <span class={`day-bar ${tone}`} style={{ height: `${(80 * value) / full}%` }} />;
  return (
    <ol class="days">
      {days.map((day) => {
        const { start, end, succeeded, failed, cancelled, medianMs } = day;
        const median = medianMs === undefined ? '' : formatDuration(medianMs);
        const words = `${DATE.format(start)}: ${succeeded} succeeded, ${failed} failed, ${cancelled} cancelled${median && `, median ${median}`}`;
        return (
          <li key={+start}>
            <a
              href={linkTo('runs', undefined, { task, since: start.toISOString(), until: end.toISOString() })}
              title={words}
            >
              <span class="unseen">{words}</span>
              <span class="day-outcomes" aria-hidden="true">
                {totalOf(day) > 0 && formatNumber(totalOf(day))}
                {bar('quiet', cancelled, most)}
                {bar('bad', failed, most)}
                {bar('good', succeeded, most)}
              </span>
              <span class="day-duration" aria-hidden="true">
                <span class="day-median">{median}</span>
                {bar('active', medianMs ?? 0, longest * 1.4)}
              </span>
              <span aria-hidden="true">
                <span class="day-month">{DATE.format(start).split(' ')[0]} </span>
                {start.getDate()}
              </span>
            </a>
          </li>
        );
      })}
    </ol>
  );
}
