/** What a request id led to, so that the same request can be answered again without being done again. */
export interface IdempotencyRecord {
  /** A digest of the actor and the request id. */
  readonly key: string;
  /** A digest of what was asked. */
  readonly fingerprint: string;
  /** The id of the run or batch. */
  readonly target: string;
  readonly createdAt: number;
}
