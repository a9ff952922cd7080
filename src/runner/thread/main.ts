import { once } from 'node:events';
import { readlinkSync } from 'node:fs';
import { connect } from 'node:net';
import { getPriority, setPriority } from 'node:os';
import { StringDecoder } from 'node:string_decoder';
import { type MessagePort, threadId } from 'node:worker_threads';
import { messageReader, sendBlocking } from '../channel.js';
import type { ThreadIds, ThreadWelcome } from '../child/pool-thread.js';
import { JobGate } from '../job-gate.js';
import type { ThreadCommand, ThreadReport } from '../protocol.js';
import { exitThread } from './containment.js';
import { JobServer } from './job-server.js';

const NICENESS = 10;

/**
 * A thread's one Piscina task. It serves the node until the thread exits or its runner aborts it.
 *
 * It must not be the default export. Piscina loads this file with `require`, for which Node wraps a module that has one,
 * and a thread that is killed at that moment aborts its whole process, in Node 26 too.
 */
export async function serve(runner: MessagePort): Promise<never> {
  const systemId = systemThreadId();
  if (systemId !== undefined) lowerPriority(systemId);
  Reflect.set(globalThis, Symbol.for('taskwarden.memory'), reportMemory);
  runner.postMessage({ threadId, systemId } satisfies ThreadIds);
  const [{ path, key, gate }] = (await once(runner, 'message')) as [ThreadWelcome];

  let server: JobServer | undefined;
  const read = messageReader<ThreadCommand>((command) => {
    if (command[0] === 'load') server = new JobServer(command[1], new JobGate(gate), post);
    server?.obey(command);
  });
  const buffer = Buffer.allocUnsafe(65_536);
  const decoder = new StringDecoder();
  const callback = (length: number): boolean => {
    read(decoder.write(buffer.subarray(0, length)));
    return true;
  };
  const socket = connect({ path, onread: { buffer, callback } });
  const post = (...reports: ThreadReport[]): void => sendBlocking(socket, reports);
  socket.write(key);
  // A thread that has lost its node, or never reached it, is of no use.
  await once(socket, 'close').catch(() => {});
  return exitThread();
}

/** The runner calls this through the inspector. */
function reportMemory(): [threadId: number, bytes: number] {
  const { heapTotal, external } = process.memoryUsage();
  return [threadId, heapTotal + external];
}

function systemThreadId(): number | undefined {
  try {
    return Number(readlinkSync('/proc/thread-self').split('/').at(-1));
  } catch {
    return undefined;
  }
}

/** On Linux each thread has its own priority. However many of them spin, the node and the runner must get a core. */
function lowerPriority(systemId: number): void {
  try {
    setPriority(systemId, Math.min(getPriority(systemId) + NICENESS, 19));
  } catch {
    // A sandbox may forbid it.
  }
}
