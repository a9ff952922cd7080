import { type Timestamp, timestampMs } from '@bufbuild/protobuf/wkt';
import type { ComponentChild, JSX } from 'preact';
import { formatDuration, formatRoughly, formatSeconds, formatTime } from '../format.js';
import { useNow } from '../live/clock.js';

/** Local time, with UTC in the tooltip. */
export function Time({ at }: { at: Timestamp | undefined }): ComponentChild {
  if (!at) return null;
  const iso = new Date(timestampMs(at)).toISOString();
  return (
    <time dateTime={iso} title={iso}>
      {formatTime(timestampMs(at))}
    </time>
  );
}

/** "3m ago" or "in 3m", ticking. */
export function Relative({ at }: { at: Timestamp }): JSX.Element {
  const ms = timestampMs(at);
  const ahead = ms - useNow();
  const span = formatRoughly(Math.abs(ahead));
  return (
    <time dateTime={new Date(ms).toISOString()} title={formatTime(ms)}>
      {span === '0s' ? 'now' : ahead > 0 ? `in ${span}` : `${span} ago`}
    </time>
  );
}

/** The time between two moments. It ticks until there is a second one. */
export function Elapsed({ from, to }: { from: Timestamp | undefined; to: Timestamp | undefined }): ComponentChild {
  if (!from) return null;
  return to ? formatDuration(timestampMs(to) - timestampMs(from)) : <Ticking fromMs={timestampMs(from)} />;
}

function Ticking({ fromMs }: { fromMs: number }): ComponentChild {
  return formatSeconds(useNow() - fromMs);
}
