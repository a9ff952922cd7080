import { readlinkSync } from 'node:fs';
import { type MessagePort, threadId } from 'node:worker_threads';
import { Claims } from '../claims.js';
import type { ThreadCommand, ThreadReport } from '../protocol.js';
import { containPlugins } from './containment.js';
import { JobServer } from './job-server.js';
import { strayScope } from './strays.js';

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
  post(['hello', threadId, systemThreadId()]);
  return new Promise(() => {});
}

function systemThreadId(): number | undefined {
  try {
    return Number(readlinkSync('/proc/thread-self').split('/').at(-1));
  } catch {
    return undefined;
  }
}
