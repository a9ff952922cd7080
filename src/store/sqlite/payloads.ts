import type { Run } from '../../model/run.js';

/** A longer payload is stored apart from its run's record. The number is part of the stored format. */
const INLINE_LENGTH = 1024;
const PAYLOAD_FIELDS = ['input', 'secretInput', 'result'] as const;
const NONE: readonly PayloadField[] = [];

export type PayloadField = (typeof PAYLOAD_FIELDS)[number];

/** A run without the payloads that `apart` names. */
export type RunRecord = Omit<Run, 'input'> & { readonly input?: string; readonly apart?: readonly PayloadField[] };

export function isLarge(payload: string | undefined): payload is string {
  return payload !== undefined && payload.length > INLINE_LENGTH;
}

export function largePayloads(run: RunRecord): readonly PayloadField[] {
  if (!isLarge(run.input) && !isLarge(run.secretInput) && !isLarge(run.result)) return NONE;
  return PAYLOAD_FIELDS.filter((field) => isLarge(run[field]));
}

export function withoutPayloads(run: RunRecord, apart: readonly PayloadField[]): RunRecord {
  if (apart.length === 0) return run;
  return { ...run, ...Object.fromEntries(apart.map((field) => [field, undefined])), apart };
}

export function withPayloads(record: RunRecord, find: (field: PayloadField) => string | undefined): Run {
  if (!record.apart) return record as Run;
  const { apart, ...run } = record;
  for (const field of apart) {
    const payload = find(field);
    if (payload !== undefined) run[field] = payload;
  }
  return run as Run;
}
