import type { Command } from 'commander';
import type { Client } from '../../client/client.js';
import type { Json, JsonObject } from '../../model/json.js';
import { type ConnectionFlags, PATIENT, withConnection } from '../connection.js';
import { UsageError } from '../exit.js';
import { prepareFolder } from '../files/download.js';
import { type FollowFlags, followRun } from '../follow.js';
import { brief } from '../format.js';
import { taskInputCommand } from '../input/task-input.js';
import { onInterrupt } from '../interrupt.js';
import { duration, reasonOption, wholeNumber } from '../options.js';
import { OutputFile } from '../output/output-file.js';
import { saveResult } from '../output/result.js';
import { type StartFlags, startOptions, withStartOptions } from '../start-options.js';
import { jsonText, note, print } from '../terminal.js';

interface RunFlags extends ConnectionFlags, FollowFlags, StartFlags {
  output?: string;
  detach?: boolean;
  reason?: string;
  timeout?: number;
  priority?: number;
  requestId?: string;
}

export function runCommand(): Command {
  const command = taskInputCommand<RunFlags>('run', async (client, task, input, flags) => {
    const { output, download, detach, raw } = flags;
    if (detach && (output ?? download) !== undefined)
      throw new UsageError('--detach does not wait for what --output and --download would save');
    if (download !== undefined) prepareFolder(download);
    if (output === undefined) return start(client, task, input, flags);
    const file = await OutputFile.open(output, flags);
    process.once('exit', () => file.close());
    await start(client, task, input, { ...flags, save: (result: Json) => saveResult(result, file, output, raw) });
  });
  return withConnection(
    withStartOptions(command)
      .option('--detach', "print the run's id and do not wait")
      .option('--output <file>', 'write the result here, in the format that the name says')
      .option('--download <folder>', "save the run's files here")
      .option('--raw', 'print a result that is text without JSON quotes')
      .option('--quiet', 'leave out the log and the progress')
      .addOption(reasonOption())
      .option('--timeout <duration>', "the limit on each attempt, in place of the task's own", duration)
      .option('--priority <number>', 'higher runs first', wholeNumber(-(2 ** 31)))
      .option('--request-id <id>', 'repeating the command with this id gives the same run'),
  );
}

async function start(client: Client, task: string, input: JsonObject, flags: RunFlags): Promise<void> {
  const { reason, timeout, priority, requestId } = flags;
  const timing = await startOptions(client, flags);
  onInterrupt(`The run may have started. Look for it: taskwarden runs --task ${task}`);
  const options = { ...PATIENT, ...timing, reason, timeout, priority, requestId };
  const { run, deduplicated } = await client.startTask(task, input, options);
  if (!flags.quiet) {
    const verb = run.finishedAt ? 'Reusing' : 'Joined';
    note(deduplicated ? `${verb} run ${run.id}, which ${brief(run.actor)} started` : `Started run ${run.id}`);
  }
  if (flags.detach) await print(flags.json ? jsonText(run) : run.id);
  else await followRun(client, run, flags);
}
