import type { Command } from 'commander';
import { type ConnectionFlags, withConnection } from '../connection.js';
import { runStatus } from '../format.js';
import { taskInputCommand } from '../input/task-input.js';
import { reasonOption } from '../options.js';
import { jsonText, print } from '../terminal.js';

export function forgetCommand(): Command {
  const command = taskInputCommand<ConnectionFlags & { reason?: string }>(
    'forget',
    async (client, task, input, { reason, json }) => {
      const { cancelled, forgotten } = await client.forgetInput(task, input, { reason });
      if (json) return print(jsonText({ cancelled, forgotten }));
      if (cancelled) await print(`Run ${cancelled.id} ${runStatus(cancelled)}`);
      if (forgotten) await print(`Dropped the kept result of run ${forgotten.id}`);
      if (!cancelled && !forgotten) await print('That input has no unfinished run and no kept result.');
    },
  );
  return withConnection(command.addOption(reasonOption()));
}
