import { Command } from 'commander';
import type { Run } from '../../client/records.js';
import { type ConnectionFlags, usingClient, withConnection } from '../connection.js';
import { oneStateQuery, periodText, type RunFilterFlags, runFilter, withRunFilters } from '../filters.js';
import { findRun } from '../find.js';
import { brief, errorText, progressText, runStatus, stateText, tookText, waitingText, whenText } from '../format.js';
import { type Columns, details, pages, printList } from '../listing.js';
import { limitOption } from '../options.js';
import { jsonText, print, printable } from '../terminal.js';

interface RunsFlags extends ConnectionFlags, RunFilterFlags {
  limit: number;
}

const COLUMNS: Columns<Run> = {
  ID: (run) => run.id,
  TASK: (run) => run.task,
  STATE: (run) => stateText(run.state),
  ACTOR: (run) => brief(run.actor),
  CREATED: (run) => whenText(run.createdAt),
  TOOK: tookText,
  DETAIL: (run) => brief(run.error?.message ?? run.waiting?.message ?? JSON.stringify(run.input)),
};

export function runsCommand(): Command {
  const command = withRunFilters(
    new Command('runs').argument(
      '[run]',
      "show this run in full: its id or its beginning, or a task's name for its latest run",
    ),
    'only this state (queued alone lists runs in the order they will run)',
  ).addOption(limitOption());
  return withConnection(command).action((runId: string | undefined, flags: RunsFlags) =>
    usingClient(flags, async (client) => {
      const { limit, json } = flags;
      if (runId !== undefined) {
        const run = await findRun(client, runId, 'batches show');
        return print(json ? jsonText(run) : describe(run));
      }
      const filter = await runFilter(client, flags);
      // A server of the first release knows only `state`, and answers `states` with runs of every state.
      const { state, wanted } = oneStateQuery(filter.states);
      const runs = pages<Run>(
        async (page) => {
          const answer = await client.listRuns({ ...filter, state, ...page });
          return [answer.runs, answer.nextPageToken];
        },
        limit,
        wanted,
      );
      await printList(runs, COLUMNS, {
        json,
        empty: `No runs${periodText(filter)}.`,
        fit: { drop: ['ACTOR', 'TOOK'], shrink: ['TASK', 'ACTOR', 'DETAIL'] },
      });
    }),
  );
}

function describe(run: Run): string {
  const facts = details({
    Run: run.id,
    Task: `${run.task}, version ${run.version}`,
    State: runStatus(run),
    Waiting: waitingText(run),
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
