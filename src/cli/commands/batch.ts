import { statSync } from 'node:fs';
import { Command, InvalidArgumentError, Option } from 'commander';
import type { Client } from '../../client/client.js';
import { type ReadFlags, readFile, withReading } from '../batch/read-file.js';
import { followBatch, openResults } from '../batch/results.js';
import { failureCount, sendRows } from '../batch/send.js';
import { Spool } from '../batch/spool.js';
import { type ConnectionFlags, usingClient, withConnection } from '../connection.js';
import { outcomeCode, UsageError } from '../exit.js';
import { findTask } from '../find.js';
import { onInterrupt } from '../interrupt.js';
import { duration, reasonOption, wholeNumber } from '../options.js';
import { type OutputFlags, withOutput } from '../output/record-file.js';
import { type Start, type StartFlags, startOptions, withStartOptions } from '../start-options.js';
import { jsonText, note, print } from '../terminal.js';

interface BatchFlags extends ConnectionFlags, OutputFlags, ReadFlags, StartFlags {
  detach?: boolean;
  maxFailures?: number;
  maxFailureRatio?: number;
  itemTimeout?: number;
  timeout?: number;
  reason?: string;
  requestId?: string;
}

export function batchCommand(): Command {
  const command = withOutput(new Command('batch'), 'the results')
    .argument('<task>', "the task's name")
    .argument('<file>', 'CSV, .xlsx, JSON Lines or a JSON array; - for stdin')
    .option('--check', 'check the file and start nothing')
    .addOption(new Option('--detach', "print the batch's id once it is sent").conflicts(['output', 'format']))
    .option('--max-failures <count>', 'stop once more rows than this have failed', wholeNumber(0))
    .option(
      '--max-failure-ratio <share>',
      "stop once more than this share (0 to 1) of the file's rows has failed",
      share,
    )
    .option('--item-timeout <duration>', 'the limit on each attempt of a row', duration)
    .option('--timeout <duration>', 'the limit on the whole batch', duration)
    .addOption(reasonOption())
    .option('--request-id <id>', 'repeating the command with this id gives the same batch');
  return withConnection(withReading(withStartOptions(command))).action(
    (name: string, file: string, flags: BatchFlags) =>
      usingClient(flags, async (client) => {
        if (flags.output && isSameFile(file, flags.output)) throw new UsageError('--output would overwrite the input');
        onInterrupt('Nothing was started.');
        const { inputSchema: schema } = await findTask(client, name);
        const start = await startOptions(client, flags);
        const spool = await Spool.create();
        try {
          const { remarks } = await readFile(file, schema, spool, flags);
          if (flags.check)
            await print(
              flags.json
                ? jsonText({ rows: spool.rows, remarks: remarks.length > 0 ? remarks : undefined })
                : `Good rows: ${spool.rows}`,
            );
          else await runBatch(client, name, spool, start, flags);
        } finally {
          await spool.close();
        }
      }),
  );
}

async function runBatch(client: Client, task: string, spool: Spool, start: Start, flags: BatchFlags): Promise<void> {
  const { maxFailureRatio, itemTimeout, timeout, reason, requestId } = flags;
  // The server would judge a ratio against the rows that it has received so far.
  const count = maxFailureRatio === undefined ? undefined : failureCount(maxFailureRatio, spool.rows);
  const maxFailures = count === undefined ? flags.maxFailures : Math.min(count, flags.maxFailures ?? count);
  // Opened first, so that a bad path starts nothing. What the file holds stays until the batch is accepted.
  const results = await openResults(flags);
  try {
    const batch = await sendRows(client, task, spool, {
      ...start,
      maxFailures,
      itemTimeout,
      timeout,
      reason,
      requestId,
    });
    note(`Started batch ${batch.id}`);
    if (batch.counts.total < spool.rows) note(`It stopped with ${spool.rows - batch.counts.total} rows not sent.`);
    if (!flags.detach) return await followBatch(client, batch, results, { spool });
    if (batch.counts.total < spool.rows) process.exitCode = outcomeCode(batch.stopping ?? batch.state);
    await print(flags.json ? jsonText(batch) : batch.id);
  } finally {
    results.close();
  }
}

function share(text: string): number {
  if (/^(0?\.\d+|0|1(\.0+)?)$/.test(text)) return Number(text);
  throw new InvalidArgumentError('Give a number from 0 to 1, such as 0.05.');
}

function isSameFile(...paths: [string, string]): boolean {
  const [a, b] = paths.map((path) => statSync(path, { throwIfNoEntry: false }));
  return a?.isFile() === true && a.ino === b?.ino && a.dev === b.dev;
}
