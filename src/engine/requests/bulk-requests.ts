import type { Caller } from '../../model/caller.js';
import { invalidField } from '../../model/errors.js';
import { isId, serialOf, sortable } from '../../model/ids.js';
import { isFinal, type Run, type RunState, UNFINISHED_STATES } from '../../model/run.js';
import type { StoreReader } from '../../store/store.js';
import type { BulkAction, BulkRequest, BulkResult } from '../contract.js';
import { matchesFilter, runQueryOf } from '../reading/listings.js';
import { cancel } from '../runs/ending.js';
import { retry } from '../runs/retrying.js';
import { isRefusal } from '../transaction/command-queue.js';
import type { ReadableRuns } from '../transaction/readable-runs.js';
import type { Transaction } from '../transaction/transaction.js';
import type { Admitter } from './admitter.js';
import type { CommandGateway } from './command-gateway.js';

const RUNS_PER_COMMIT = 500;
const MAX_IDS = 1000;

const STATES: Readonly<Record<BulkAction, { allowed: readonly RunState[]; unnamed: readonly RunState[] }>> = {
  cancel: { allowed: UNFINISHED_STATES, unnamed: UNFINISHED_STATES },
  // An interrupted run's work may be done, and someone chose to cancel a cancelled one.
  retry: { allowed: ['failed', 'timed_out', 'cancelled', 'interrupted'], unnamed: ['failed', 'timed_out'] },
};

/** A point in the store's history: the last audit event, and the last id that was given out. */
interface Selection {
  readonly sequence: number;
  readonly serial: number;
}

/**
 * Cancels or retries all the runs that match a filter, a page in each commit. The selection is fixed at one point of the
 * store's history, so a run that is made later, or comes to match later, is left alone. If the call is cut short, the same
 * call with the same selection does the rest.
 */
export class BulkRequests {
  constructor(
    private readonly store: StoreReader,
    private readonly readable: ReadableRuns,
    private readonly gateway: CommandGateway,
    private readonly admitter: Admitter,
  ) {}

  async change(caller: Caller, action: BulkAction, request: BulkRequest, signal: AbortSignal): Promise<BulkResult> {
    const subject = { action: `runs.${action}` };
    const { selection, states } = await this.gateway.submit(caller, subject, () => {
      if (action === 'retry') this.admitter.assertOpen();
      const checked = { states: statesOf(action, request), given: parseSelection(request.selection) };
      return {
        decide(tx) {
          const now = { sequence: tx.head.lastEvent.sequence, serial: tx.head.lastSerial };
          const { filter, runIds, preview } = request;
          const detail = JSON.stringify({ ...filter, states: checked.states, runIds });
          if (!preview) tx.audit(caller, { ...subject, detail }, {});
          return { states: checked.states, selection: checked.given ?? now };
        },
      };
    });
    // Any unfinished state will do for a plain cancel, so a run that has moved between them is still the one meant.
    const mayHaveMoved = action === 'cancel' && states.length === UNFINISHED_STATES.length;
    const isSelected = (run: Run): boolean =>
      states.includes(run.state) && !run.retriedAs && (mayHaveMoved || run.sequence <= selection.sequence);

    const skipped = new Map<string, number>();
    let matched = 0;
    let changed = 0;
    for await (const page of this.pages(request, states, selection)) {
      signal.throwIfAborted();
      const ids = page.filter(isSelected).map(({ id }) => id);
      matched += ids.length;
      while (ids.length > 0 && !request.preview) {
        const decide = (tx: Transaction): Promise<(string | undefined)[]> =>
          changeSome(tx, caller, action, ids, isSelected);
        const problems = await this.gateway.submit(caller, subject, () => ({ decide }));
        ids.splice(0, problems.length);
        for (const problem of problems) {
          if (problem === undefined) changed++;
          else skipped.set(problem, (skipped.get(problem) ?? 0) + 1);
        }
      }
    }
    const counts = Array.from(skipped, ([reason, count]) => ({ reason, count }));
    return { matched, changed, skipped: counts, selection: `s${selection.sequence}-${selection.serial}` };
  }

  private async *pages(
    { filter, runIds }: BulkRequest,
    states: readonly RunState[],
    { serial }: Selection,
  ): AsyncGenerator<Run[]> {
    const ids = runIds?.length ? runIds : filter.runId === undefined ? undefined : [filter.runId];
    if (ids) {
      const runs = await this.store.runs([...new Set(ids.filter(isId))]);
      yield runs.filter((run) => serialOf(run.id) <= serial && matchesFilter(run, filter));
      return;
    }
    for (let beforeId: string | undefined = sortable(serial + 1); beforeId !== undefined; ) {
      const { entries, more } = await this.readable.listRuns(
        runQueryOf({ ...filter, states }, beforeId, RUNS_PER_COMMIT),
      );
      yield entries;
      beforeId = more ? entries.at(-1)?.id : undefined;
    }
  }
}

/** Takes runs from the front for as long as the transaction has room. Gives for each the reason why it was skipped, if it was. */
async function changeSome(
  tx: Transaction,
  caller: Caller,
  action: BulkAction,
  ids: readonly string[],
  isSelected: (run: Run) => boolean,
): Promise<(string | undefined)[]> {
  await tx.runs.load(ids);
  const problems: (string | undefined)[] = [];
  for (const id of ids) {
    if (problems.length > 0 && tx.isFull) break;
    if (tx.shouldYield()) await tx.yield();
    const run = tx.runs.peek(id);
    try {
      if (!run || !isSelected(run)) problems.push(run && isFinal(run.state) && !run.retriedAs ? 'ENDED' : 'CHANGED');
      else {
        if (action === 'cancel') cancel(tx, run, caller);
        else await retry(tx, run, caller, true);
        problems.push(undefined);
      }
    } catch (error) {
      if (!isRefusal(error)) throw error;
      problems.push(error.reason);
    }
  }
  return problems;
}

function statesOf(action: BulkAction, { filter, runIds = [] }: BulkRequest): readonly RunState[] {
  const { allowed, unnamed } = STATES[action];
  if (runIds.length > MAX_IDS) throw invalidField('run_ids', `may name ${MAX_IDS} runs: use a filter for more`);
  const wrong = filter.states?.find((state) => !allowed.includes(state));
  if (wrong) throw invalidField('states', `names ${wrong}, and there is nothing to ${action} in such a run`);
  return filter.states ?? (runIds.length > 0 || filter.runId !== undefined ? allowed : unnamed);
}

function parseSelection(text: string | undefined): Selection | undefined {
  if (!text) return undefined;
  const [, sequence, serial] = /^s(\d{1,15})-(\d{1,16})$/.exec(text) ?? [];
  if (!sequence || !serial) throw invalidField('selection', 'is not one that a preview gave out: send it unchanged');
  return { sequence: Number(sequence), serial: Number(serial) };
}
