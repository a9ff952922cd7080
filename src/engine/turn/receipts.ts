import type { Caller } from '../../model/caller.js';
import { invalidField } from '../../model/errors.js';
import { digest } from '../../model/json.js';
import type { Turn } from './turn.js';

/** A request that carries a request id. */
export interface Repeatable {
  readonly key: string;
  readonly fingerprint: string;
}

/** Request ids are each actor's own, so nobody can fetch or block another's run by guessing one. */
export function repeatable(caller: Caller, fingerprint: string): Repeatable | undefined {
  return caller.requestId ? { key: digest(JSON.stringify([caller.actor, caller.requestId])), fingerprint } : undefined;
}

export async function loadReceipts(turn: Turn, keys: readonly string[]): Promise<void> {
  if (keys.length === 0) return;
  for (const receipt of await turn.store.receipts(keys)) turn.knownReceipts.set(receipt.key, receipt);
}

/** The run or batch that this request led to before, if it was made before. */
export function earlierTarget(turn: Turn, request: Repeatable | undefined): string | undefined {
  const receipt = request && (turn.receipts.get(request.key) ?? turn.knownReceipts.get(request.key));
  if (receipt && receipt.fingerprint !== request.fingerprint) {
    throw invalidField('request_id', `was already used for a different request (${receipt.target}): send a new id`);
  }
  return receipt?.target;
}

export function keepReceipt(turn: Turn, request: Repeatable | undefined, target: string): void {
  if (request) turn.receipts.set(request.key, { ...request, target, createdAt: turn.now });
}
