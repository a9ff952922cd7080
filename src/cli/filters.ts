import { type Command, InvalidArgumentError, Option } from 'commander';
import type { Client } from '../client/client.js';
import type { RunState } from '../client/records.js';
import type { RunQuery } from '../client/requests.js';
import { RunState as RunStates } from '../gen/taskwarden/v1/run_pb.js';
import type { Labels } from '../model/labels.js';
import { nearNames } from '../model/near-names.js';
import { requireUpgradedServer } from './connection.js';
import { UsageError } from './exit.js';
import { checkTask, findBatch, findRun } from './find.js';
import { timeText } from './format.js';
import { labelOption } from './labels.js';
import { pastMoment } from './moment.js';

export interface RunFilterFlags {
  task?: string;
  batch?: string;
  actor?: string;
  state?: RunState[];
  since?: Date;
  until?: Date;
}

/** The filters as the client's queries take them. */
export interface RunFilter extends Omit<RunFilterFlags, 'batch' | 'state'> {
  batchId?: string;
  states?: RunState[];
}

/** A filter that takes one value. Commander would keep the last of several, and the list would seem to cover all. */
export function singleOption<T>(flags: string, description: string, parse: (text: string) => T): Option {
  return new Option(flags, description).argParser((text, earlier: T | undefined) => {
    if (earlier !== undefined) throw new InvalidArgumentError('This filter is given twice, and takes only one value.');
    // An unset shell variable would otherwise widen a change to every run.
    if (text === '') throw new InvalidArgumentError('It is empty.');
    return parse(text);
  });
}

/** @param generated The states' enum in the generated code. */
export function stateOption(description: string, generated: object): Option {
  const known = Object.keys(generated)
    .filter((name) => /^(?!UNSPECIFIED)[A-Z]/.test(name))
    .map((name) => name.toLowerCase());
  const check = (text: string): string => {
    const state = text.trim().toLowerCase().replaceAll('-', '_');
    if (known.includes(state)) return state;
    const [near] = nearNames(state, known);
    throw new InvalidArgumentError(near ? `Did you mean ${near}?` : `The states are ${known.join(', ')}.`);
  };
  return new Option('--state <state>', `${description}; repeat it for several`)
    .choices(known)
    .argParser((text, earlier: string[] = []) => [...new Set([...earlier, ...text.split(',').map(check)])]);
}

/** Adds the options that pick runs. `runFilter` reads them. */
export function withRunFilters(command: Command, stateDescription = 'only this state'): Command {
  return command
    .addOption(singleOption('--task <name>', 'only this task', String))
    .addOption(stateOption(stateDescription, RunStates))
    .addOption(singleOption('--batch <id>', 'only this batch', String))
    .addOption(singleOption('--actor <name>', 'only this actor', String))
    .addOption(singleOption('--since <time>', 'from this time: 2h, 22:00, yesterday, 2030-01-31', pastMoment))
    .addOption(singleOption('--until <time>', 'before this time', pastMoment));
}

/** Refuses a filter that nothing could match, since an empty list would then pass for good news. */
export async function runFilter(client: Client, flags: RunFilterFlags): Promise<RunFilter> {
  const { task, batch, actor, state: states, since, until } = flags;
  if (since && until && since >= until) {
    throw new UsageError(
      `--since (${timeText(since.toISOString())}) is not before --until (${timeText(until.toISOString())})`,
    );
  }
  if (task !== undefined) await checkTask(client, task);
  return {
    task,
    batchId: batch === undefined ? undefined : (await findBatch(client, batch)).id,
    actor,
    states,
    since,
    until,
  };
}

export interface RunSelectionFlags extends RunFilterFlags {
  label?: Labels;
  parent?: string;
  batchItems?: boolean;
  asking?: boolean;
}

/** Adds the filters, and those that only runs have and events do not. `runSelection` reads them. */
export function withRunSelection(command: Command, stateDescription: string): Command {
  return withRunFilters(command, stateDescription)
    .addOption(labelOption('only runs with this label'))
    .addOption(singleOption('--parent <run>', "only this run's children", String))
    .option('--no-batch-items', 'leave out the runs that batches started')
    .option('--asking', 'only runs that have an open question');
}

export function selectsRuns(flags: RunSelectionFlags): boolean {
  const { task, batch, actor, state, since, until, label, parent, asking } = flags;
  return (
    flags.batchItems === false ||
    [task, batch, actor, state, since, until, label, parent, asking].some((value) => value !== undefined)
  );
}

export async function runSelection(
  client: Client,
  flags: RunSelectionFlags,
): Promise<RunFilter & Pick<RunQuery, 'labels' | 'parentRunId' | 'withoutBatchItems' | 'asking'>> {
  const { label: labels, parent, asking } = flags;
  const withoutBatchItems = flags.batchItems === false;
  if (labels || parent || asking || withoutBatchItems) await requireUpgradedServer(client, 'these filters');
  const parentRunId = parent === undefined ? undefined : (await findRun(client, parent, 'runs --batch')).id;
  return { ...(await runFilter(client, flags)), labels, parentRunId, withoutBatchItems, asking };
}

/** For a query that takes one state: that state, or for several a test to put each entry to. */
export function oneStateQuery<State extends string>(
  states: readonly State[] = [],
): { state?: State; wanted?: (entry: { state?: State }) => boolean } {
  if (states.length < 2) return { state: states[0] };
  return { wanted: (entry) => states.some((state) => state === entry.state) };
}

/** Such as " since 2030-01-31T21:00:00Z", to show how a time was understood. */
export function periodText({ since, until }: RunFilter): string {
  return `${since ? ` since ${timeText(since.toISOString())}` : ''}${until ? ` before ${timeText(until.toISOString())}` : ''}`;
}
