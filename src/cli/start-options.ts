import type { Command } from 'commander';
import type { Client } from '../client/client.js';
import type { StartOptions } from '../client/requests.js';
import type { Labels } from '../model/labels.js';
import { requireUpgradedServer } from './connection.js';
import { UsageError } from './exit.js';
import { labelOption } from './labels.js';
import { futureMoment, momentText } from './moment.js';
import { note } from './terminal.js';

export interface StartFlags {
  at?: string;
  startBy?: string;
  label?: Labels;
}

export type Start = Pick<StartOptions, 'startAt' | 'startBy' | 'labels'>;

/** Adds the options that a run and a batch share. */
export function withStartOptions(command: Command): Command {
  return command
    .option('--at <time>', "start no earlier: 02:00, 'tomorrow 02:00', 2h")
    .option('--start-by <time>', 'give up on what has not started by then')
    .addOption(labelOption('a tag to find it by'));
}

/** Says how each time was understood, since the user's clock need not be the server's. */
export async function startOptions(client: Client, { at, startBy: by, label: labels }: StartFlags): Promise<Start> {
  const startAt = at === undefined ? undefined : futureMoment('--at', at);
  // `--at 23:00 --start-by 01:00` spans a midnight, whenever it is typed.
  const startBy = by === undefined ? undefined : futureMoment('--start-by', by, new Date(), startAt);
  if (startAt && startBy && startBy <= startAt) {
    throw new UsageError(`--start-by, ${momentText(startBy)}, is not after --at, ${momentText(startAt)}`);
  }
  if (startAt || startBy || labels) await requireUpgradedServer(client, '--at, --start-by and --label');
  if (startAt) note(`Starts at ${momentText(startAt)}`);
  if (startBy) note(`Must start by ${momentText(startBy)}`);
  return { startAt, startBy, labels };
}
