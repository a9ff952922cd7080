import type { ComponentChild } from 'preact';
import { type Attempt, type Run, RunState } from '../../gen/taskwarden/v1/run_pb.js';
import { Card } from '../ui/layout.js';
import { Elapsed, Time } from '../ui/time.js';
import { errorLine } from './columns.js';
import { ErrorChain } from './error-chain.js';

export function AttemptsCard({ run }: { run: Run }): ComponentChild {
  const running = run.state === RunState.RUNNING;
  if (run.attempts.length === 0 && !running) return null;
  return (
    <Card title="Attempts">
      <ol class="entries">
        {run.attempts.map((attempt) => (
          <li key={attempt.number}>
            <p class="inline">
              <strong>Attempt {attempt.number}</strong>
              <span class="muted">
                <Time at={attempt.startedAt} />, for <Elapsed from={attempt.startedAt} to={attempt.finishedAt} />, on{' '}
                {attempt.node}
              </span>
            </p>
            <Ending attempt={attempt} run={run} />
          </li>
        ))}
        {running && (
          <li>
            <p class="inline">
              <strong>Attempt {run.attempt}</strong>
              <span class="muted">running on {run.node}</span>
            </p>
          </li>
        )}
      </ol>
    </Card>
  );
}

function Ending({ attempt, run }: { attempt: Attempt; run: Run }): ComponentChild {
  if (!attempt.error) {
    return (
      <p>
        {run.state === RunState.SUCCEEDED && attempt.number === run.attempt
          ? 'Succeeded'
          : 'Paused, or stopped to wait'}
      </p>
    );
  }
  return (
    <details>
      <summary class="one-line">{errorLine(attempt.error).slice(0, 300)}</summary>
      <ErrorChain error={attempt.error} />
    </details>
  );
}
