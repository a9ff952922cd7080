import { timestampMs } from '@bufbuild/protobuf/wkt';
import type { ComponentChild } from 'preact';
import { useMemo } from 'preact/hooks';
import { type Progress, type Run, RunState } from '../../gen/taskwarden/v1/run_pb.js';
import { formatNumber, formatSeconds } from '../format.js';
import { useNow } from '../live/clock.js';
import { outage } from '../live/connection.js';
import { useObserved } from '../live/observable.js';
import { Clipped } from '../ui/table.js';
import { TimeLeft } from './time-left.js';

export function RunProgress({ run }: { run: Run }): ComponentChild {
  const { progress } = run;
  const running = run.state === RunState.RUNNING;
  if (!progress) return running && <span class="muted">No progress reported</span>;
  const { done, total, message } = progress;
  return (
    <div class={running ? 'progress' : 'progress stopped'}>
      {total ? <progress aria-label="Progress" value={Math.min(1, Math.max(0, done / total)) || 0} /> : null}
      <div class="progress-text">
        <span>{total ? <Share done={done} total={total} /> : `${formatNumber(done)} done`}</span>
        <Clipped text={message} />
        {running && <Remaining run={run} progress={progress} />}
      </div>
    </div>
  );
}

export function Share({ done, total }: { done: number; total: number }): ComponentChild {
  return (
    <>
      <strong>{Math.min(100, Math.floor((done * 100) / total))}%</strong> {formatNumber(done)} of {formatNumber(total)}
    </>
  );
}

function Remaining({ run, progress }: { run: Run; progress: Progress }): ComponentChild {
  const now = useNow();
  const down = useObserved(outage);
  const timeLeft = useMemo(() => {
    const fromNothing = run.attempt === 1 && !run.retryOf;
    return new TimeLeft(fromNothing && run.startedAt ? timestampMs(run.startedAt) : undefined);
  }, [run.id, run.attempt]);
  const ms = progress.total && !down ? timeLeft.estimate(now, progress.done, progress.total) : undefined;
  return ms !== undefined && <span class="left">about {formatSeconds(Math.max(1000, ms))} left</span>;
}
