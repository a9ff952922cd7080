import { createHash, type Hash } from 'node:crypto';
import type { Caller } from '../../model/caller.js';
import { invalidField } from '../../model/errors.js';
import { canonicalJson, digest, type JsonObject } from '../../model/json.js';
import type { Turn } from './turn.js';

/** A request that carries a request id. */
export interface Repeatable {
  readonly key: string;
  readonly fingerprint: string;
}

/** Request ids are each actor's own, so nobody can fetch or block another's run by guessing one. */
export function repeatable(caller: Caller, fingerprint: Fingerprint): Repeatable | undefined {
  if (!caller.requestId) return undefined;
  return { key: digest(JSON.stringify([caller.actor, caller.requestId])), fingerprint: fingerprint.finish() };
}

/** Digests a request's inputs as they were sent, while they are read. A later change of defaults must not alter it. */
export class Fingerprint {
  private readonly hash: Hash | undefined;
  private readonly source: Iterator<JsonObject>;

  constructor(caller: Caller, subject: string, inputs: Iterable<JsonObject>) {
    this.hash = caller.requestId ? createHash('sha256').update(subject) : undefined;
    this.source = inputs[Symbol.iterator]();
  }

  *inputs(): Generator<JsonObject> {
    for (let next = this.source.next(); !next.done; next = this.source.next()) {
      this.hash?.update(canonicalJson(next.value));
      yield next.value;
    }
  }

  /** Reads any inputs that a failed check left unread. */
  finish(): string {
    for (const _input of this.inputs());
    return this.hash?.digest('base64url') ?? '';
  }
}

export async function loadReceipts(turn: Turn, keys: readonly string[]): Promise<void> {
  if (keys.length === 0) return;
  for (const receipt of await turn.store.receipts(keys)) turn.knownReceipts.set(receipt.key, receipt);
}

/** The run or batch that this request led to before, if it was made before. */
export function earlierTarget(turn: Turn, request: Repeatable): string | undefined {
  const receipt = turn.receipts.get(request.key) ?? turn.knownReceipts.get(request.key);
  if (receipt && receipt.fingerprint !== request.fingerprint) {
    throw invalidField('request_id', `was already used for a different request (${receipt.target}): send a new id`);
  }
  return receipt?.target;
}

export function keepReceipt(turn: Turn, request: Repeatable, target: string): void {
  turn.receipts.set(request.key, { ...request, target, createdAt: turn.now });
}
