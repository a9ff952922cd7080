import type { Run } from '../../client/records.js';
import { clip } from '../../model/json.js';
import { progressLine } from '../format.js';
import { printable, showStatus } from '../terminal.js';

const UNITS = [
  ['GiB', 2 ** 30],
  ['MiB', 2 ** 20],
  ['KiB', 2 ** 10],
] as const;

export function sizeText(bytes: number): string {
  const [unit, size] = UNITS.find(([, least]) => bytes >= least) ?? [];
  return size ? `${(bytes / size).toFixed(1)} ${unit}` : `${bytes} B`;
}

export function filesText({ files }: Run): string {
  return files.map(({ name, size }) => `${printable(name)} (${sizeText(size)})`).join(', ');
}

/** Passes a file's bytes on, and shows on a terminal how far they have come. */
export async function* withProgress(
  chunks: AsyncIterable<Uint8Array>,
  name: string,
  size: number,
): AsyncGenerator<Uint8Array> {
  let done = 0;
  let shownAt = performance.now();
  try {
    for await (const chunk of chunks) {
      done += chunk.length;
      if (performance.now() - shownAt > 100) {
        shownAt = performance.now();
        showStatus(progressLine(done, size, `${sizeText(done)} of ${sizeText(size)} ${printable(clip(name, 30))}`));
      }
      yield chunk;
    }
  } finally {
    showStatus('');
  }
}
