export interface Limits {
  readonly requestBytes: number;
  /** Bounds an input, a result and a checkpoint, each as JSON text. */
  readonly payloadBytes: number;
  readonly nesting: number;
  readonly batchItems: number;
  readonly logBytes: number;
  readonly fileBytes: number;
  readonly watchers: number;
}

const MIB = 1024 * 1024;

export const DEFAULT_LIMITS: Limits = {
  requestBytes: 4 * MIB,
  payloadBytes: MIB,
  nesting: 64,
  batchItems: 10_000_000,
  logBytes: 10 * MIB,
  fileBytes: 1024 * MIB,
  watchers: 20_000,
};
