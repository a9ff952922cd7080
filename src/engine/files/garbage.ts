/**
 * A streamed file passes through sockets, decoders and drivers, and each leaves a buffer behind for every part. V8 sees
 * only small handles to them, and lets about 100 MB gather before it collects any. A collection of the young generation
 * takes about a millisecond and frees them all, so one is made for every few megabytes of file that pass.
 */
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';

/** Any sooner, and the parts that are still on their way would live through two collections and leave the young generation. */
const COLLECT_EVERY_BYTES = 8 * 1024 * 1024;

type Collect = (options: { type: 'minor' }) => void;

let collect: Collect | undefined;
let streamed = 0;

export function noteStreamed(bytes: number): void {
  streamed += bytes;
  if (streamed < COLLECT_EVERY_BYTES) return;
  streamed = 0;
  collect ??= globalThis.gc ?? borrowCollector();
  collect({ type: 'minor' });
}

/** The flag is set only for the one new context, so the program's own globals stay as they are. */
function borrowCollector(): Collect {
  setFlagsFromString('--expose-gc');
  try {
    return runInNewContext('gc');
  } finally {
    setFlagsFromString('--no-expose-gc');
  }
}
