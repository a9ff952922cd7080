import type { JSX } from 'preact';
import type { Run } from '../../gen/taskwarden/v1/run_pb.js';
import { counted, formatDuration, formatNumber, spanMs } from '../format.js';
import { oldestFirst } from '../order.js';
import { linkTo } from '../route.js';
import { Icon } from '../ui/icon.js';
import { Badge, RUN_LOOKS, runLook } from '../ui/status.js';
import { Time } from '../ui/time.js';

const TICKS_MS = [1, 10, 100, 1000, 10_000, 60_000, 600_000, 3_600_000, 21_600_000, 86_400_000, 604_800_000];

interface Point {
  readonly run: Run;
  readonly ms: number;
}

/** The outcomes of a page of runs, and a mark for each duration. The table beneath holds the same facts as text. */
export function RunChart({ runs }: { runs: readonly Run[] }): JSX.Element {
  const points = runs
    .flatMap((run) => {
      const ms = spanMs(run.startedAt, run.finishedAt);
      return ms === undefined ? [] : [{ run, ms }];
    })
    .sort((a, b) => oldestFirst(a.run, b.run));
  const sorted = points.map(({ ms }) => ms).sort((a, b) => a - b);
  const percentile = (share: number): string => formatDuration(sorted[Math.ceil(share * sorted.length) - 1] ?? 0);
  return (
    <figure class="chart">
      <figcaption class="inline apart">
        <span class="inline">
          <span class="muted">{counted(runs.length, 'run')} on this page</span>
          {[...RUN_LOOKS].map(([state, look]) => {
            const count = runs.filter((run) => run.state === state).length;
            const label = `${formatNumber(count)} ${look.label.toLowerCase()}`;
            return count > 0 && <Badge key={state} {...look} label={label} />;
          })}
        </span>
        {points.length > 0 && (
          <span class="muted">
            Duration: median {percentile(0.5)}, 95th percentile {percentile(0.95)}, longest {percentile(1)}
          </span>
        )}
      </figcaption>
      {points.length > 1 && <Plot points={points} shortestMs={sorted[0] ?? 0} longestMs={sorted.at(-1) ?? 0} />}
    </figure>
  );
}

/** The scale is logarithmic, since one list can mix milliseconds with hours. */
function Plot(props: { points: readonly Point[]; shortestMs: number; longestMs: number }): JSX.Element {
  const { points, shortestMs, longestMs } = props;
  const low = TICKS_MS.findLast((tick) => tick < shortestMs) ?? 1;
  const high = TICKS_MS.find((tick) => tick > Math.max(low, longestMs)) ?? longestMs;
  const heightOf = (ms: number): string => `${(100 * Math.log(Math.max(ms, low) / low)) / Math.log(high / low)}%`;
  return (
    <div aria-hidden="true">
      <div class="plot">
        {TICKS_MS.filter((tick) => tick >= low && tick <= high).map((tick) => (
          <div key={tick} class="tick-line" style={{ bottom: heightOf(tick) }}>
            <span>{formatDuration(tick)}</span>
          </div>
        ))}
        {points.map(({ run, ms }) => {
          const { label, tone, shape } = runLook(run.state);
          const title = `${run.task}: ${label}, ${formatDuration(ms)}`;
          return (
            <a key={run.id} class={`mark ${tone}`} href={linkTo('runs', run.id)} title={title} tabIndex={-1}>
              <span style={{ height: heightOf(ms) }}>
                <Icon shape={shape} />
              </span>
            </a>
          );
        })}
      </div>
      <div class="axis">
        <Time at={points[0]?.run.createdAt} />
        <Time at={points.at(-1)?.run.createdAt} />
      </div>
    </div>
  );
}
