import { readlinkSync } from 'node:fs';
import { getPriority, setPriority } from 'node:os';
import { type MessagePort, threadId } from 'node:worker_threads';
import { Claims } from '../claims.js';
import type { ThreadCommand, ThreadReport } from '../protocol.js';
import { containPlugins } from './containment.js';
import { JobServer } from './job-server.js';
import { strayScope } from './strays.js';

const NICENESS = 10;

/** A thread's one Piscina task. It serves the port until the runner aborts it. */
export default function serve(port: MessagePort): Promise<never> {
  const post = (report: ThreadReport): void => port.postMessage(report);
  let server: JobServer | undefined;
  port.on('message', async (command: ThreadCommand) => {
    switch (command[0]) {
      case 'load': {
        const strays = strayScope(command[1].task, post);
        containPlugins(strays);
        server = new JobServer(command[1], new Claims(command[2]), strays, post);
        return server.load();
      }
      case 'run':
        return server?.accept(command[1], command[2]);
      case 'stop':
        return server?.stop(command[1], command[2]);
      case 'saved':
        return server?.answerSave(command[1], command[2]);
      case 'inspect':
        return (await import('./inspect.js')).inspectAll(command[1], post);
    }
  });
  const systemId = systemThreadId();
  if (systemId !== undefined) lowerPriority(systemId);
  post(['hello', threadId, systemId]);
  return new Promise(() => {});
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
