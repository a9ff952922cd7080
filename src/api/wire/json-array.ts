const SLICE_BYTES = 64 * 1024;
const [QUOTE, BACKSLASH, COMMA, OPEN_ARRAY, CLOSE_ARRAY, OPEN_OBJECT, CLOSE_OBJECT] = Buffer.from('"\\,[]{}');

export interface CutArray {
  /** The JSON text with the array left empty. */
  readonly rest: Uint8Array;
  /** The array's items, as runs of comma-separated JSON text. */
  readonly slices: readonly Uint8Array[];
}

/**
 * Cuts a large array out of a JSON object's text, so that its items can be parsed a slice at a time. Parsed at once, a
 * million tiny items take some thirty times their size. It validates nothing: that is left to whoever parses the parts.
 */
export function cutArray(json: Uint8Array, key: string): CutArray {
  const quotedKey = Buffer.from(JSON.stringify(key));
  const slices: Uint8Array[] = [];
  let depth = 0;
  let afterKey = false;
  let start: number | undefined;
  let from = 0;
  for (let at = 0; at < json.length && json.length > SLICE_BYTES; at++) {
    const byte = json[at];
    if (byte === QUOTE) {
      const open = at;
      for (at++; at < json.length && json[at] !== QUOTE; at++) if (json[at] === BACKSLASH) at++;
      if (depth === 1) afterKey = quotedKey.equals(json.subarray(open, at + 1));
    } else if (byte === OPEN_ARRAY || byte === OPEN_OBJECT) {
      if (++depth === 2 && afterKey && byte === OPEN_ARRAY) start = from = at + 1;
    } else if (byte === CLOSE_ARRAY || byte === CLOSE_OBJECT) {
      if (--depth === 1 && start !== undefined) {
        slices.push(json.subarray(from, at));
        return { rest: Buffer.concat([json.subarray(0, start), json.subarray(at)]), slices };
      }
    } else if (byte === COMMA && depth === 2 && start !== undefined && at - from >= SLICE_BYTES) {
      slices.push(json.subarray(from, at));
      from = at + 1;
    }
  }
  return { rest: json, slices: [] };
}
