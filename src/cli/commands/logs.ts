import { Command } from 'commander';
import { type ConnectionFlags, PATIENT, usingClient, withConnection } from '../connection.js';
import { logText } from '../format.js';
import { jsonText, print } from '../terminal.js';

export function logsCommand(): Command {
  return withConnection(new Command('logs').argument('<run>', "the run's id")).action(
    (runId: string, flags: ConnectionFlags) =>
      usingClient(flags, async (client) => {
        const { id } = await client.getRun(runId);
        for await (const { log } of client.watch({ runId: id }, PATIENT)) {
          if (log) await print(flags.json ? jsonText(log) : logText(log));
        }
      }),
  );
}
