import type { Batch } from '../../model/batch.js';
import type { Caller } from '../../model/caller.js';
import { ServiceError } from '../../model/errors.js';
import type { JsonObject } from '../../model/json.js';
import { appendItems, type CheckedItems, checkItems, openBatch } from '../batches/intake.js';
import { auditBatch, stopBatch } from '../batches/outcomes.js';
import type { BatchRequest } from '../contract.js';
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
          decide: (tx) => openBatch(tx, caller, taskNamed(tx.deployment, task).policy, request, items, batchItems),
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
        const items = await this.check((await getBatch(store, batchId)).task, fingerprint);
        return {
          decide: async (tx) => appendItems(tx, caller, await batchIn(tx, batchId), items, close, limits.batchItems),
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
        if (batch.stopping) auditBatch(tx, caller, batch, { action, detail: 'was stopping already' });
        else await stopBatch(tx, batchId, 'cancelled', caller, cancellation(caller).message);
        return batchIn(tx, batchId);
      },
    }));
  }

  private async check(task: string, fingerprint: Fingerprint): Promise<CheckedItems> {
    const { admitter } = this;
    admitter.assertOpen();
    return checkItems(await admitter.task(task), admitter.state.keyring, fingerprint.inputs());
  }
}

async function batchIn(tx: Transaction, id: string): Promise<Batch> {
  return tx.batch(id) ?? getBatch(tx.store, id);
}

async function repeated(tx: Transaction, caller: Caller, action: string, id: string): Promise<Batch> {
  const batch = await batchIn(tx, id);
  auditBatch(tx, caller, batch, { action, outcome: 'joined', detail: 'repeated a request id' });
  return batch;
}
