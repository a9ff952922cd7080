import { Command } from 'commander';
import type { Run, RunState } from '../../client/records.js';
import { type ConnectionFlags, usingClient, withConnection } from '../connection.js';
import { brief, errorText, progressText, runStatus, stateText, timeText, tookText } from '../format.js';
import { type Columns, details, pages, printList } from '../listing.js';
import { limitOption, type RunFilterFlags, withRunFilters } from '../options.js';
import { jsonText, print, printable } from '../terminal.js';

interface RunsFlags extends ConnectionFlags, RunFilterFlags {
  state?: RunState;
  limit: number;
}

const COLUMNS: Columns<Run> = {
  ID: (run) => run.id,
  TASK: (run) => run.task,
  STATE: (run) => stateText(run.state),
  ACTOR: (run) => brief(run.actor),
  CREATED: (run) => timeText(run.createdAt),
  TOOK: tookText,
  DETAIL: (run) => brief(run.error?.message ?? JSON.stringify(run.input)),
};

export function runsCommand(): Command {
  const command = withRunFilters(new Command('runs').argument('[run]', 'show this run in full'))
    .option('--state <state>', 'only this state; queued runs are listed in the order they will run')
    .addOption(limitOption());
  return withConnection(command).action((runId: string | undefined, flags: RunsFlags) =>
    usingClient(flags, async (client) => {
      const { task, batch: batchId, state, actor, since, until, limit, json } = flags;
      if (runId !== undefined) {
        const run = await client.getRun(runId);
        return print(json ? jsonText(run) : describe(run));
      }
      const runs = pages<Run>(async (page) => {
        const answer = await client.listRuns({ task, batchId, state, actor, since, until, ...page });
        return [answer.runs, answer.nextPageToken];
      }, limit);
      await printList(runs, COLUMNS, { json, empty: 'No runs.' });
    }),
  );
}

function describe(run: Run): string {
  const facts = details({
    Run: run.id,
    Task: `${run.task}, version ${run.version}`,
    State: runStatus(run),
    Progress: run.progress && progressText(run.progress),
    Actor: printable(run.actor),
    Reason: printable(run.reason),
    'Approved by': printable(run.approvedBy),
    Batch: run.batchId,
    'Retry of': run.retryOf,
    'Retried as': run.retriedAs,
    Created: run.createdAt,
    Started: run.startedAt,
    Finished: run.finishedAt,
    Node: printable(run.node),
    Input: jsonText(run.input ?? {}),
    Result: run.result !== undefined && jsonText(run.result),
  });
  const earlier = run.attempts.flatMap(({ number, error }) =>
    error && !(run.error && number === run.attempt) ? [`Attempt ${number}: ${errorText(error)}`] : [],
  );
  return [facts, ...earlier, ...(run.error ? [errorText(run.error, { stack: true })] : [])].join('\n');
}
