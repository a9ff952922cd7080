import { Command } from 'commander';
import { type ConnectionFlags, PATIENT, usingClient, withConnection } from '../connection.js';
import { findRun, RUN_ARGUMENT } from '../find.js';
import { logText } from '../format.js';
import { jsonText, print } from '../terminal.js';

export function logsCommand(): Command {
  return withConnection(
    new Command('logs')
      .argument('<run>', RUN_ARGUMENT)
      .option('-f, --follow', 'go on until the run ends, which is the default'),
  ).action((runId: string, flags: ConnectionFlags) =>
    usingClient(flags, async (client) => {
      const { id } = await findRun(client, runId, 'watch --batch');
      for await (const { log } of client.watch({ runId: id }, PATIENT)) {
        if (log) await print(flags.json ? jsonText(log) : logText(log));
      }
    }),
  );
}
