import type { Batch } from '../../model/batch.js';
import type { Caller } from '../../model/caller.js';
import { ServiceError } from '../../model/errors.js';
import type { JsonObject } from '../../model/json.js';
import { appendItems, type CheckedItems, checkItems, closed, openBatch } from '../batches/intake.js';
import { auditBatch, stopBatch } from '../batches/outcomes.js';
import { assertRetriable, countItemsToRetry, openRetryBatch } from '../batches/retrying.js';
import { sleep } from '../clock.js';
import type { BatchRequest, RetryBatchRequest } from '../contract.js';
import { assertOwnFiles, fileIdsIn } from '../files/references.js';
import { taskNamed } from '../not-found.js';
import type { EngineOptions } from '../options.js';
import { getBatch } from '../reading/listings.js';
import { cancellation } from '../runs/ending.js';
import type { Transaction } from '../transaction/transaction.js';
import type { Admitter } from './admitter.js';
import type { CommandGateway } from './command-gateway.js';
import { Fingerprint } from './idempotency.js';

/** Turns callers' requests about batches into commands. */
export class BatchRequests {
  constructor(
    private readonly options: EngineOptions,
    private readonly gateway: CommandGateway,
    private readonly admitter: Admitter,
  ) {}

  start(caller: Caller, request: BatchRequest): Promise<Batch> {
    const { task } = request;
    const { batchItems } = this.options.limits;
    const action = 'batch.start';
    const fingerprint = new Fingerprint(caller, `batch ${task}`, request.inputs);
    return this.gateway.submitOnce(caller, { action, task }, fingerprint, {
      prepare: async () => {
        const items = await this.check(task, fingerprint);
        return {
          async decide(tx) {
            await assertOwnFiles(tx, task, fileIdsOf(items));
            const policy = taskNamed(tx.deployment, task).policyFor(tx.task(task));
            return openBatch(tx, caller, policy, request, items, batchItems);
          },
        };
      },
      repeat: (tx, id) => repeated(tx, caller, action, id),
    });
  }

  append(caller: Caller, batchId: string, inputs: Iterable<JsonObject>, close: boolean): Promise<Batch> {
    const { store, limits } = this.options;
    const action = 'batch.append';
    const fingerprint = new Fingerprint(caller, `append ${batchId} ${close}`, inputs);
    return this.gateway.submitOnce(caller, { action, batchId }, fingerprint, {
      prepare: async () => {
        const batch = await getBatch(store, batchId);
        if (batch.parentId || batch.retryOf) throw closed(batch, 'has the items that the service gave it');
        const items = await this.check(batch.task, fingerprint);
        return {
          async decide(tx) {
            await assertOwnFiles(tx, batch.task, fileIdsOf(items));
            return appendItems(tx, caller, await batchIn(tx, batchId), items, close, limits.batchItems);
          },
        };
      },
      repeat: (tx, id) => repeated(tx, caller, action, id),
    });
  }

  cancel(caller: Caller, batchId: string): Promise<Batch> {
    const action = 'batch.cancel';
    return this.gateway.submit(caller, { action, batchId }, () => ({
      async decide(tx) {
        const batch = await batchIn(tx, batchId);
        if (batch.state !== 'running') {
          const message = `batch ${batchId} has ended (${batch.state.replaceAll('_', ' ')}): there is nothing to cancel`;
          throw new ServiceError('failed_precondition', 'WRONG_STATE', message, { metadata: { batch_id: batchId } });
        }
        if (!batch.stopping) await stopBatch(tx, batchId, 'cancelled', caller, cancellation(caller).message);
        else {
          tx.editBatch(batchId).finishesStarted = undefined;
          auditBatch(tx, caller, batch, { action, detail: 'was stopping already' });
        }
        return batchIn(tx, batchId);
      },
    }));
  }

  /** Resolves once all the items are copied, so that the new batch's total is final. */
  async retry(caller: Caller, request: RetryBatchRequest): Promise<{ batch?: Batch; count: number }> {
    const { store, clock } = this.options;
    const { batchId, includeInterrupted = false, preview } = request;
    const action = 'batch.retry';
    const count = async (): Promise<number> => {
      const old = await getBatch(store, batchId);
      assertRetriable(old);
      return countItemsToRetry(store, old, includeInterrupted);
    };
    if (preview) return { count: await count() };
    let retried: number | undefined;
    const fingerprint = new Fingerprint(caller, `retry ${batchId} ${includeInterrupted}`, []);
    const { id } = await this.gateway.submitOnce(caller, { action, batchId }, fingerprint, {
      prepare: async () => {
        this.admitter.assertOpen();
        // An empty batch would use up the one retry that a batch has.
        retried = await count();
        if (retried === 0) return { decide: () => ({ id: batchId }) };
        return { decide: async (tx) => openRetryBatch(tx, caller, await batchIn(tx, batchId), includeInterrupted) };
      },
      repeat: (tx, earlier): Promise<{ id: string }> => repeated(tx, caller, action, earlier),
    });
    if (id === batchId) return { count: 0 };
    for (let waitMs = 2; ; waitMs = Math.min(2 * waitMs, 200)) {
      const batch = await getBatch(store, id);
      if (!batch.copying || batch.stopping || this.admitter.state.closed)
        return { batch, count: retried ?? batch.total };
      await sleep(clock, waitMs);
    }
  }

  private async check(task: string, fingerprint: Fingerprint): Promise<CheckedItems> {
    const { admitter } = this;
    admitter.assertOpen();
    return checkItems(await admitter.task(task), admitter.state.keyring, fingerprint.inputs());
  }
}

function fileIdsOf({ packs }: CheckedItems): string[] {
  return fileIdsIn(packs.flatMap(({ inputs, secretInputs }) => [inputs, secretInputs]));
}

async function batchIn(tx: Transaction, id: string): Promise<Batch> {
  return tx.batch(id) ?? getBatch(tx.store, id);
}

async function repeated(tx: Transaction, caller: Caller, action: string, id: string): Promise<Batch> {
  const batch = await batchIn(tx, id);
  auditBatch(tx, caller, batch, { action, outcome: 'joined', detail: 'repeated a request id' });
  return batch;
}
