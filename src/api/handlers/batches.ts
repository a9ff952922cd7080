import type { BatchResult } from '../../engine/contract.js';
import { ResultOrder, type StreamBatchResultsResponse } from '../../gen/taskwarden/v1/task_service_pb.js';
import { invalidField } from '../../model/errors.js';
import { checkLabels } from '../../model/labels.js';
import { cursorOf, durationMs, enumName, pageOf, startTimeMs } from '../fields.js';
import { BATCH_STATES, batchMessage } from '../messages/batch.js';
import { runMessage } from '../messages/run.js';
import type { Handlers } from './handler.js';

const ORDERS = { input: ResultOrder.INPUT, completion: ResultOrder.COMPLETION };

export const batchHandlers: Pick<Handlers, Extract<keyof Handlers, `${string}Batch${string}`>> = {
  async startBatch(request, call) {
    const task = call.permit.task(request.task);
    const { maxFailures, maxFailureRatio, keepOpen } = request;
    if (maxFailures !== undefined && maxFailures < 0) throw invalidField('max_failures', 'must not be negative');
    if (maxFailureRatio !== undefined && !(maxFailureRatio >= 0 && maxFailureRatio <= 1)) {
      throw invalidField('max_failure_ratio', 'must be from 0 to 1');
    }
    const start = {
      task,
      inputs: call.request.inputs(),
      maxFailures,
      maxFailureRatio,
      itemTimeoutMs: durationMs('item_timeout', request.itemTimeout),
      timeoutMs: durationMs('timeout', request.timeout),
      keepOpen,
      labels: checkLabels(request.labels),
      startAt: startTimeMs('start_at', request.startAt),
      startBy: startTimeMs('start_by', request.startBy),
    };
    return { batch: batchMessage(await call.change((caller) => call.engine.startBatch(caller, start))) };
  },

  async appendBatch(request, call) {
    const id = await call.permit.batch(request.batchId);
    const inputs = call.request.inputs();
    const batch = await call.change((caller) => call.engine.appendBatch(caller, id, inputs, request.close));
    return { batch: batchMessage(batch) };
  },

  async cancelBatch(request, call) {
    const id = await call.permit.batch(request.batchId);
    return { batch: batchMessage(await call.change((caller) => call.engine.cancelBatch(caller, id))) };
  },

  async retryBatch({ batchId, includeInterrupted, preview }, call) {
    const retry = { batchId: await call.permit.batch(batchId), includeInterrupted, preview };
    const { batch, count } = await call.change((caller) => call.engine.retryBatch(caller, retry));
    return { batch: batch && batchMessage(batch), count };
  },

  async getBatch(request, { engine, permit }) {
    return { batch: batchMessage(await engine.getBatch(await permit.batch(request.batchId))) };
  },

  async listBatches(request, { engine, permit }) {
    const filter = {
      tasks: await permit.listed(request.task),
      state: enumName('state', request.state, BATCH_STATES),
      labels: checkLabels(request.labels),
    };
    const { entries, nextPageToken } = await engine.listBatches(filter, pageOf(request));
    return { batches: entries.map(batchMessage), nextPageToken };
  },

  async *streamBatchResults(request, call) {
    const wanted = {
      batchId: await call.permit.batch(request.batchId),
      order: enumName('order', request.order, ORDERS) ?? 'input',
      cursor: cursorOf(request),
      unsuccessfulOnly: request.unsuccessfulOnly,
    };
    for await (const results of call.engine.batchResults(wanted, call.signal)) yield results.map(resultMessage);
  },
};

function resultMessage({ index, run, cursor }: BatchResult): StreamBatchResultsResponse {
  return { $typeName: 'taskwarden.v1.StreamBatchResultsResponse', index, run: runMessage(run), cursor };
}
