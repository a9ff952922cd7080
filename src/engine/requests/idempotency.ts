import { createHash, type Hash } from 'node:crypto';
import type { Caller } from '../../model/caller.js';
import { invalidField } from '../../model/errors.js';
import { canonicalJson, digest, type JsonObject } from '../../model/json.js';
import type { Transaction } from '../transaction/transaction.js';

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

/** The run or batch that this request led to before, if it was made before. */
export function earlierTarget(tx: Transaction, request: Repeatable): string | undefined {
  const record = tx.idempotencyRecords.get(request.key) ?? tx.storedIdempotencyRecords.get(request.key);
  if (record && record.fingerprint !== request.fingerprint && record.fingerprint !== toStore(tx, request)) {
    throw invalidField('request_id', `was already used for a different request (${record.target}): send a new id`);
  }
  return record?.target;
}

export function rememberTarget(tx: Transaction, request: Repeatable, target: string): void {
  const { key } = request;
  tx.idempotencyRecords.set(key, { key, fingerprint: toStore(tx, request), target, createdAt: tx.now });
}

/** A fingerprint covers secret fields, so it is keyed wherever they are encrypted. */
function toStore({ keyring }: Transaction, { fingerprint }: Repeatable): string {
  return keyring.encrypts ? keyring.digest(fingerprint) : fingerprint;
}
