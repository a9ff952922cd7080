import { Command } from 'commander';
import type { Node } from '../../client/records.js';
import { type ConnectionFlags, usingClient, withConnection } from '../connection.js';
import { brief, timeText, whenText } from '../format.js';
import { type Columns, printList } from '../listing.js';
import { note, printable } from '../terminal.js';

const COLUMNS: Columns<Node> = {
  ID: (node) => brief(node.id) + (node.answering ? ' *' : ''),
  STATUS: (node) => (node.live ? 'live' : 'dead'),
  STARTED: (node) => whenText(node.startedAt),
  RELEASE: (node) => brief(node.release),
  THREADS: (node) => String(node.threads),
  BUSY: (node) => String(node.busyThreads),
  RUNNING: (node) => String(node.runningCount),
  TASKS: (node) => String(node.tasks.length),
};

export function nodesCommand(): Command {
  const command = new Command('nodes').description('List the nodes; * marks the one that answered');
  return withConnection(command).action((flags: ConnectionFlags) =>
    usingClient(flags, async (client) => {
      const { nodes, skew, endpoints } = await client.listNodes();
      await printList([nodes], COLUMNS, {
        json: flags.json,
        empty: 'No nodes.',
        fit: { drop: ['STARTED'], shrink: ['ID'] },
      });
      for (const { name, deliveredCount, retryingCount, failingSince, lastError } of endpoints) {
        const trouble = failingSince ? `; failing since ${timeText(failingSince)}: ${lastError}` : '';
        note(
          printable(`Notifications to ${name}: ${deliveredCount} delivered, ${retryingCount} being retried${trouble}`),
        );
      }
      for (const { task, versions } of skew) {
        const holders = (version: string): string[] =>
          nodes
            .filter(({ tasks }) => tasks.some((own) => own.name === task && own.version === version))
            .map(({ id }) => id);
        const where = versions.map((version) => `${version} on ${holders(version).join(', ')}`);
        note(printable(`The nodes differ in ${task}: version ${where.join('; ')}`));
      }
    }),
  );
}
