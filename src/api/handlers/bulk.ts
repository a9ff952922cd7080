import type { CancelRunsRequest } from '../../gen/taskwarden/v1/task_service_pb.js';
import { invalidField } from '../../model/errors.js';
import type { Call } from '../call.js';
import { MAX_POSITION_LENGTH, optionalText, requiredText } from '../fields.js';
import type { Handlers } from './handler.js';
import { runFilterOf } from './run-filter.js';

const MAX_RUN_IDS = 1000;

interface BulkAnswer {
  readonly matched: number;
  readonly changed: number;
  readonly skipped: { reason: string; count: number }[];
  readonly selection: string;
}

export const bulkHandlers: Pick<Handlers, 'cancelRuns' | 'retryRuns'> = {
  cancelRuns: (request, call) => changeRuns('cancel', request, call),
  retryRuns: (request, call) => changeRuns('retry', request, call),
};

async function changeRuns(
  action: 'cancel' | 'retry',
  request: Omit<CancelRunsRequest, '$typeName'>,
  call: Call,
): Promise<BulkAnswer> {
  const filter = await runFilterOf(request, call.permit);
  if (request.runIds.length > MAX_RUN_IDS)
    throw invalidField('run_ids', `may name at most ${MAX_RUN_IDS} runs: use a filter`);
  const runIds = request.runIds.map((id, index) => requiredText(`run_ids[${index}]`, id));
  const selection = optionalText('selection', request.selection, MAX_POSITION_LENGTH);
  const { preview } = request;
  // On the wire an empty list of ids is no filter at all, so a script whose list came out empty would change every run.
  const { tasks: _permitted, withoutBatchItems: _kind, ...narrowing } = filter;
  const narrowed =
    request.task !== '' || runIds.length > 0 || Object.values(narrowing).some((part) => part !== undefined);
  if (!narrowed && !preview && selection === undefined) {
    throw invalidField(
      'selection',
      `is required to ${action} runs with no filter: call with preview first, and send its selection`,
    );
  }
  const wanted = { filter, runIds: runIds.length > 0 ? runIds : undefined, preview, selection };
  const { skipped, ...counts } = await call.change((caller) =>
    call.engine.changeRuns(caller, action, wanted, call.signal),
  );
  return { ...counts, skipped: [...skipped] };
}
