const HEAD_LENGTH = 16;
const TAIL_VALUES = 2 ** 28;

/**
 * Batch keys are the one large index that is written at random places, so it holds this 47-bit hash in their stead. Keys
 * that start alike, as those of one batch do, stay together. The function is part of the stored format.
 */
export function batchKeyHash(key: string): number {
  return (fnv1a(key, 0, HEAD_LENGTH) >>> 13) * TAIL_VALUES + (fnv1a(key, HEAD_LENGTH, key.length) >>> 4);
}

function fnv1a(text: string, start: number, end: number): number {
  let hash = 0x811c9dc5;
  for (let at = start; at < Math.min(end, text.length); at++) hash = Math.imul(hash ^ text.charCodeAt(at), 0x01000193);
  return hash;
}
