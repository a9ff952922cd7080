import { Command } from 'commander';
import type { Client } from '../../client/client.js';
import type { Run } from '../../client/records.js';
import { type ConnectionFlags, usingClient, withConnection } from '../connection.js';
import { filesText } from '../files/transfer.js';
import { oneStateQuery, periodText, type RunSelectionFlags, runSelection, withRunSelection } from '../filters.js';
import { findRun } from '../find.js';
import {
  brief,
  countsText,
  errorText,
  progressText,
  runStatus,
  stateText,
  tookText,
  waitingText,
  whenText,
} from '../format.js';
import { labelsText } from '../labels.js';
import { aligned, type Columns, details, pages, printList } from '../listing.js';
import { limitOption } from '../options.js';
import { openQuestions, questionText } from '../questions.js';
import { jsonText, print, printable } from '../terminal.js';

interface RunsFlags extends ConnectionFlags, RunSelectionFlags {
  limit: number;
}

const LISTED_CHILDREN = 10;

const COLUMNS: Columns<Run> = {
  ID: (run) => run.id,
  TASK: (run) => run.task,
  STATE: (run) => stateText(run.state),
  ACTOR: (run) => brief(run.actor),
  CREATED: (run) => whenText(run.createdAt),
  TOOK: tookText,
  DETAIL: (run) =>
    (run.retriedAs && '(retried) ') + brief(run.error?.message ?? run.waiting?.message ?? JSON.stringify(run.input)),
};

export function runsCommand(): Command {
  const command = withRunSelection(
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
        return print(json ? jsonText(run) : [describe(run), ...(await childrenOf(client, run))].join('\n'));
      }
      const filter = await runSelection(client, flags);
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

async function childrenOf(client: Client, { id, childBatchIds }: Run): Promise<string[]> {
  const [called, batches] = await Promise.all([
    client.listRuns({ parentRunId: id, withoutBatchItems: true, pageSize: LISTED_CHILDREN }),
    Promise.all(
      childBatchIds.slice(-LISTED_CHILDREN).map((batchId) => client.getBatch(batchId).catch(() => undefined)),
    ),
  ]);
  // A server of the first release ignores the filter.
  const runs = called.runs.filter(({ parentRunId }) => parentRunId === id);
  const rows = [
    ...runs.map((child) => ['  run', child.id, child.task, runStatus(child)]),
    ...batches.flatMap((batch) => (batch ? [['  batch', batch.id, batch.task, countsText(batch)]] : [])),
  ];
  return rows.length === 0 ? [] : [`Children (taskwarden runs --parent ${id} lists all):`, aligned(rows)];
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
    Labels: labelsText(run.labels),
    Parent: run.parentRunId,
    Batch: run.batchId,
    'Retry of': run.retryOf,
    'Retried as': run.retriedAs,
    Created: run.createdAt,
    'Start at': run.startAt,
    'Start by': run.startBy,
    Started: run.startedAt,
    Finished: run.finishedAt,
    Node: printable(run.node),
    Files: filesText(run),
    Input: jsonText(run.input ?? {}),
    Result: run.result !== undefined && jsonText(run.result),
  });
  const questions = openQuestions(run).map((question) => questionText(run.id, question));
  const earlier = run.attempts.flatMap(({ number, error }) =>
    error && !(run.error && number === run.attempt) ? [`Attempt ${number}: ${errorText(error)}`] : [],
  );
  return [facts, ...questions, ...earlier, ...(run.error ? [errorText(run.error, { stack: true })] : [])].join('\n');
}
