import { Command } from 'commander';
import { type ConnectionFlags, usingClient, withConnection } from '../connection.js';
import { UsageError } from '../exit.js';
import { runStatus, taskStatus } from '../format.js';
import { reasonOption } from '../options.js';
import { jsonText, print } from '../terminal.js';

type Action = 'cancel' | 'pause' | 'resume' | 'retry' | 'approve' | 'reject';

interface ControlFlags extends ConnectionFlags {
  reason?: string;
  task?: string;
}

/** A command that changes one run. Pause and resume also take a whole task. */
export function controlCommand(action: Action): Command {
  const taskAction = action === 'pause' || action === 'resume' ? action : undefined;
  const command = new Command(action)
    .argument(taskAction ? '[run]' : '<run>', "the run's id")
    .addOption(reasonOption());
  if (taskAction) command.option('--task <name>', `${action} this task's queue and schedule, in place of one run`);

  return withConnection(command).action((runId: string | undefined, flags: ControlFlags) =>
    usingClient(flags, async (client) => {
      const { reason, json } = flags;
      if (runId !== undefined && flags.task === undefined) {
        const run = await client[`${action}Run`](runId, { reason });
        await print(json ? jsonText(run) : `${action === 'retry' ? 'New run' : 'Run'} ${run.id} ${runStatus(run)}`);
      } else if (taskAction && runId === undefined && flags.task !== undefined) {
        const task = await client[`${taskAction}Task`](flags.task, { reason });
        await print(json ? jsonText(task) : `Task ${task.name} ${taskStatus(task)}`);
      } else {
        throw new UsageError("give either a run's id or --task");
      }
    }),
  );
}
