import { toJson } from '@bufbuild/protobuf';
import { durationMs, ValueSchema } from '@bufbuild/protobuf/wkt';
import type { ComponentChild, JSX } from 'preact';
import { useMemo } from 'preact/hooks';
import { type Run, RunState, StopKind } from '../../gen/taskwarden/v1/run_pb.js';
import { client } from '../api/client.js';
import { holds } from '../api/permissions.js';
import { useCaller } from '../api/session.js';
import { Timeline } from '../audit/timeline.js';
import { formatDuration } from '../format.js';
import { QuestionForm } from '../inbox/question-form.js';
import { useFeed } from '../live/connection.js';
import { useObserved } from '../live/observable.js';
import { overview, withProgress } from '../live/overview.js';
import { useQuery } from '../live/query.js';
import { linkTo } from '../route.js';
import { RunActions } from '../run/actions.js';
import { AttemptsCard } from '../run/attempts.js';
import { ErrorChain } from '../run/error-chain.js';
import { FamilyTree } from '../run/family-tree.js';
import { FilesCard } from '../run/files-card.js';
import { LogCard } from '../run/log-card.js';
import { RunProgress } from '../run/progress.js';
import { ResultCards } from '../run/result-card.js';
import { RunFeed } from '../run/run-feed.js';
import { JsonCard } from '../ui/json.js';
import { labelLinks } from '../ui/labels.js';
import { Card, Facts, PageHead } from '../ui/layout.js';
import { IdLink, TaskLink } from '../ui/links.js';
import { Loaded, Notice } from '../ui/notice.js';
import { RunBadge, runLook } from '../ui/status.js';
import { Elapsed, Relative, Time } from '../ui/time.js';

export function RunPage({ id }: { id: string }): JSX.Element {
  const query = useQuery(id, (limits) => client.getRun({ runId: id }, limits));
  const caller = useCaller();
  const run = query.data?.run;
  return (
    <>
      <PageHead
        title={`Run ${id}`}
        tab={run && `${runLook(run.state).label}: ${run.task}`}
        above={
          <>
            <a href={linkTo('runs')}>History</a>
            {run && <TaskLink name={run.task} />}
          </>
        }
        beside={run && <RunBadge run={run} />}
      >
        {run && <RunActions run={run} />}
        {run?.finishedAt && holds(caller, 'operator', run.task) && (
          <a class="button" href={linkTo('tasks', run.task, { from: id })}>
            Edit and run again
          </a>
        )}
      </PageHead>
      <Loaded query={query}>{() => run && <Body run={run} />}</Loaded>
    </>
  );
}

function Body({ run }: { run: Run }): JSX.Element {
  const feed = useMemo(() => new RunFeed(run.id), [run.id]);
  useFeed(feed);
  useObserved(feed.version);
  const result = useMemo(() => run.result && toJson(ValueSchema, run.result), [run.state]);
  const shown = withProgress(run, feed.watched);
  return (
    <>
      <Standing run={run} />
      <div class="columns">
        <div class="stack">
          {run.waits.map(
            ({ name, question }) =>
              question && (
                <Card key={name} title="Question">
                  <QuestionForm run={run} name={name} question={question} />
                </Card>
              ),
          )}
          {(shown.progress || run.state === RunState.RUNNING) && run.state !== RunState.SUCCEEDED && (
            <Card title="Progress">
              <div class="padded">
                <RunProgress run={shown} />
              </div>
            </Card>
          )}
          {run.error && (
            <Card title={run.state === RunState.CANCELLED ? 'Why it ended' : 'Error'}>
              <ErrorChain error={run.error} />
            </Card>
          )}
          {result !== undefined && <ResultCards runId={run.id} result={result} />}
          <FilesCard run={run} />
          <FamilyTree run={run} />
          <LogCard runId={run.id} feed={feed} />
          {run.input && Object.keys(run.input).length > 0 && (
            <JsonCard title="Input" value={run.input} file={`${run.id}-input.json`} />
          )}
          <AttemptsCard run={run} />
        </div>
        <div class="stack">
          <Details run={run} />
          <Timeline runId={run.id} />
        </div>
      </div>
    </>
  );
}

/** What the run is waiting for, or what a reader should know before acting on it. */
function Standing({ run }: { run: Run }): ComponentChild {
  const caller = useCaller();
  const taskPaused = useObserved(overview)?.tasks.get(run.task)?.paused;
  const { state, stopRequested: stop, nextAttemptAt } = run;
  const say = (words: ComponentChild): JSX.Element => <Notice tone="warn">{words}</Notice>;
  if (state === RunState.RUNNING && stop) {
    const wish = stop.kind === StopKind.PAUSE ? 'pause at its next checkpoint' : 'stop';
    return say(`${stop.actor} asked this run to ${wish}. Its code is still running.`);
  }
  if (state === RunState.AWAITING_APPROVAL) {
    if (!caller?.authenticated) return say('Approval needs to know who is who: start the node with --auth.');
    const own = caller.actor === run.actor;
    return say(own ? 'You asked for this run, so someone else must approve it.' : 'This run waits for an approver.');
  }
  if (state === RunState.QUEUED && taskPaused) return say('This run waits because its task is paused.');
  if (state === RunState.QUEUED && nextAttemptAt && run.attempts.at(-1)?.error) {
    return say(
      <>
        Attempt {run.attempt} did not succeed. The next is due <Relative at={nextAttemptAt} />.
      </>,
    );
  }
  if (run.waiting?.message) return say(`Why it is not running: ${run.waiting.message}`);
  if (run.retriedAs) {
    return (
      <Notice tone="active">
        Retried as run <IdLink to="runs" id={run.retriedAs} />
      </Notice>
    );
  }
  return state === RunState.INTERRUPTED && say('Its process died while it ran, so its work may be partly done.');
}

function Details({ run }: { run: Run }): JSX.Element {
  return (
    <Card title="Details">
      <Facts
        facts={{
          Task: <TaskLink name={run.task} />,
          By: run.actor,
          Reason: run.reason,
          'Approved by': run.approvedBy,
          Batch: run.batchId && <IdLink to="batches" id={run.batchId} />,
          'Retry of': run.retryOf && <IdLink to="runs" id={run.retryOf} />,
          Parent: run.parentRunId && <IdLink to="runs" id={run.parentRunId} />,
          Labels: labelLinks(run.labels),
          'Start at': run.startAt && <Time at={run.startAt} />,
          'Start by': run.startBy && <Time at={run.startBy} />,
          Accepted: <Time at={run.createdAt} />,
          Started: run.startedAt && <Time at={run.startedAt} />,
          Finished: run.finishedAt && <Time at={run.finishedAt} />,
          Duration: run.startedAt && <Elapsed from={run.startedAt} to={run.finishedAt} />,
          Priority: run.priority,
          Timeout: run.timeout && formatDuration(durationMs(run.timeout)),
          Checkpoint: run.hasCheckpoint && 'Saved',
          Node: run.node,
          Version: run.version && <span class="code">{run.version}</span>,
          Trace: run.traceId && <span class="code">{run.traceId}</span>,
        }}
      />
    </Card>
  );
}
