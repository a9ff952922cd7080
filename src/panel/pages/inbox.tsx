import type { JSX } from 'preact';
import { type Run, RunState } from '../../gen/taskwarden/v1/run_pb.js';
import { holds } from '../api/permissions.js';
import { useCaller } from '../api/session.js';
import { mayAnswer, QuestionForm } from '../inbox/question-form.js';
import type { CallLimits } from '../live/query.js';
import { listRuns, RUN_COLUMNS, RunTable } from '../run/columns.js';
import { PageHead } from '../ui/layout.js';
import { IdLink, TaskLink } from '../ui/links.js';
import { type Page, PagedCard } from '../ui/paged.js';

const PAGE_SIZE = 50;
const MAX_EMPTY_PAGES = 10;
const { id, task, input, actor, accepted, actions } = RUN_COLUMNS;

/** The server does not know whom a run waits for, so pages that hold nothing for this person are passed over. */
async function listMine(
  request: { asking?: boolean; state?: RunState; pageToken: string },
  isMine: (run: Run) => boolean,
  limits: CallLimits,
): Promise<Page<Run>> {
  let { pageToken } = request;
  for (let passed = 0; ; passed++) {
    const { rows, nextToken } = await listRuns({ ...request, pageSize: PAGE_SIZE, pageToken }, limits);
    if (rows.some(isMine) || !nextToken || passed === MAX_EMPTY_PAGES) return { rows: rows.filter(isMine), nextToken };
    pageToken = nextToken;
  }
}

/** The questions and approvals that this person may settle. */
export function InboxPage(): JSX.Element {
  const caller = useCaller();
  const questionsOf = (run: Run): Run['waits'] =>
    run.waits.filter(({ question }) => question && mayAnswer(caller, run, question));
  const mayApprove = (run: Run): boolean =>
    caller?.authenticated === true && holds(caller, 'approver', run.task) && run.actor !== caller.actor;
  return (
    <>
      <PageHead title="Inbox" below="The questions and approvals that you may settle." />
      <PagedCard
        title="Questions"
        filter={caller?.grants}
        empty="No question waits for you."
        load={(pageToken, limits) =>
          listMine({ asking: true, pageToken }, (run) => questionsOf(run).length > 0, limits)
        }
      >
        {(runs) =>
          runs.map((run) => (
            <div key={run.id} class="asking">
              <p class="toolbar">
                <TaskLink name={run.task} />, run <IdLink to="runs" id={run.id} />, started by <bdi>{run.actor}</bdi>
                {run.reason && (
                  <>
                    : <bdi>{run.reason}</bdi>
                  </>
                )}
              </p>
              {questionsOf(run).map(
                ({ name, question }) =>
                  question && <QuestionForm key={name} run={run} name={name} question={question} />,
              )}
            </div>
          ))
        }
      </PagedCard>
      <PagedCard
        title="Approvals"
        filter={caller?.grants}
        empty="No run waits for your approval."
        load={(pageToken, limits) => listMine({ state: RunState.AWAITING_APPROVAL, pageToken }, mayApprove, limits)}
      >
        {(runs) => <RunTable label="Approvals" columns={[id, task, input, actor, accepted, actions]} rows={runs} />}
      </PagedCard>
    </>
  );
}
