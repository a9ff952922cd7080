import { readFileSync } from 'node:fs';
import { Session } from 'node:inspector';
import { descendantBytes, residentBytes } from '../process-tree.js';
import type { PoolThread } from './pool-thread.js';

/** A thread does not answer while it is in native code, such as a system call or the filling of a large buffer. */
const ANSWER_MS = 250;
const PAGE_BYTES = 4096;
const QUESTION = JSON.stringify({
  id: 1,
  method: 'Runtime.evaluate',
  params: { expression: "globalThis[Symbol.for('taskwarden.memory')]()", returnByValue: true },
});

/** The bytes that each thread holds in its heap, its buffers and its child processes, by the thread's key. */
export async function measureThreads(threads: ReadonlyMap<string, PoolThread>): Promise<Record<string, number>> {
  const held = await askThreads(threads.size);
  const unclaimed = [...held.values()].reduce((rest, bytes) => Math.max(rest - bytes, 0), residentBytes(process.pid));
  const bytesByKey: Record<string, number> = {};
  for (const [key, { ids }] of threads) {
    if (ids?.systemId === undefined) continue;
    const own = held.get(ids.threadId) ?? Math.min(touchedBytes(ids.systemId), unclaimed);
    bytesByKey[key] = own + descendantBytes(process.pid, [ids.systemId]);
  }
  return bytesByKey;
}

/** The memory that a thread has ever been the first to touch, by its page faults. It cannot hold much more. */
function touchedBytes(systemId: number): number {
  try {
    const stat = readFileSync(`/proc/self/task/${systemId}/stat`, 'latin1');
    const minorFaults = stat.slice(stat.lastIndexOf(')') + 2).split(' ')[7];
    return Number(minorFaults) * PAGE_BYTES;
  } catch {
    return 0;
  }
}

/** Asks through an inspector session inside this process, which opens no port and interrupts even a busy loop. */
async function askThreads(count: number): Promise<Map<number, number>> {
  const held = new Map<number, number>();
  const half = residentBytes(process.pid) / 2;
  const session = new Session();
  session.connect();
  await new Promise<void>((done) => {
    setTimeout(done, ANSWER_MS);
    session.on('NodeWorker.attachedToWorker', ({ params: { sessionId } }) => {
      session.post('NodeWorker.sendMessageToWorker', { sessionId, message: QUESTION });
    });
    session.on('NodeWorker.receivedMessageFromWorker', ({ params }) => {
      const answer: [threadId: number, bytes: number] | undefined = JSON.parse(params.message).result?.result?.value;
      if (!answer) return;
      held.set(...answer);
      if (held.size === count || answer[1] > half) done();
    });
    session.post('NodeWorker.enable', { waitForDebuggerOnStart: false });
  });
  // The session must not end inside one of its own callbacks.
  setImmediate(() => session.disconnect());
  return held;
}
