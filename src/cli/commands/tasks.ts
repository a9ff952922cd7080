import { Command } from 'commander';
import type { Client } from '../../client/client.js';
import type { Task } from '../../client/records.js';
import { inputFields } from '../../table/inputs/fields.js';
import { type ConnectionFlags, usingClient, withConnection } from '../connection.js';
import { findTask } from '../find.js';
import { brief, stateText, taskStatus, timeText } from '../format.js';
import { fieldsHelp } from '../input/flags.js';
import { type Columns, details, printList } from '../listing.js';
import { jsonText, note, print, printable, printableLines } from '../terminal.js';
import { limitFacts } from './limits.js';

const COLUMNS: Columns<Task> = {
  NAME: (task) => task.name,
  STATUS: taskStatus,
  RUNNING: (task) => String(task.runningCount),
  QUEUED: (task) => String(task.queuedCount),
  'LAST RUN': (task) => stateText(task.lastRun?.state ?? ''),
  DESCRIPTION: (task) => brief(task.description),
};

export function tasksCommand(): Command {
  return withConnection(new Command('tasks').argument('[task]', 'show this task, with its fields')).action(
    (name: string | undefined, flags: ConnectionFlags) =>
      usingClient(flags, async (client) => {
        if (name === undefined) return listTasks(client, flags);
        const task = await findTask(client, name);
        await print(flags.json ? jsonText(task) : describe(task));
      }),
  );
}

async function listTasks(client: Client, { json }: ConnectionFlags): Promise<void> {
  const { tasks, loadErrors } = await client.listTasks();
  await printList([tasks], COLUMNS, {
    json,
    empty: 'No tasks.',
    fit: { drop: ['LAST RUN'], shrink: ['NAME', 'DESCRIPTION'] },
  });
  for (const { file, message, task } of loadErrors) {
    note(printableLines(`${file} failed to load${task && ' (its last good version serves)'}: ${message}`, '  '));
  }
}

function describe(task: Task): string {
  const { lastRun, policy } = task;
  const facts = details({
    Task: task.name,
    Description: printable(task.description),
    Status: taskStatus(task),
    Runs: `${task.runningCount} running, ${task.queuedCount} queued, ${task.waitingCount} waiting, ${task.pausedCount} paused, ${task.awaitingApprovalCount} awaiting approval`,
    'Last run': lastRun && `${lastRun.id} ${stateText(lastRun.state)} at ${timeText(lastRun.finishedAt)}`,
    'Next run': timeText(task.nextScheduledAt),
    ...(task.override ? limitFacts(task) : {}),
    Plugin: `${printable(task.file)}, version ${task.version}`,
    Policy: Object.entries(policy)
      .flatMap(([option, value]) => (value && jsonText(value) !== '[]' ? [`${option}=${jsonText(value)}`] : []))
      .join(' '),
  });
  return `${facts}\n\n${fieldsHelp(inputFields(task.inputSchema))}`;
}
