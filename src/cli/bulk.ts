import type { Command } from 'commander';
import type { Client } from '../client/client.js';
import type { BulkResult } from '../client/records.js';
import { UsageError } from './exit.js';
import { periodText, type RunSelectionFlags, runSelection, withRunSelection } from './filters.js';
import { canAsk, confirm, type PromptFlags } from './prompt.js';
import { jsonText, note, print, printable } from './terminal.js';

export interface BulkFlags extends RunSelectionFlags, PromptFlags {
  dryRun?: boolean;
  reason?: string;
  json?: boolean;
}

const WORDS = {
  cancel: { verb: 'Cancel', done: 'Cancelled', states: 'only this state (by default any unfinished one)' },
  retry: { verb: 'Retry', done: 'Retried', states: 'only this state (by default failed and timed_out)' },
} as const;

export type BulkAction = keyof typeof WORDS;

export function withBulkOptions(command: Command, action: BulkAction): Command {
  return withRunSelection(command.optionsGroup('In place of one run, all that match:'), WORDS[action].states)
    .option('--dry-run', 'only count them')
    .option('--yes', 'do not ask for the count to be confirmed')
    .optionsGroup('Options:');
}

/** Counts the runs that match, has the count confirmed, and changes those and no later ones. */
export async function changeRuns(client: Client, action: BulkAction, flags: BulkFlags): Promise<void> {
  const { verb, done } = WORDS[action];
  const query = { ...(await runSelection(client, flags)), reason: flags.reason };
  const preview = await client[`${action}Runs`]({ ...query, preview: true });
  const report = async (result: BulkResult, line: string): Promise<void> => {
    for (const { reason, count } of result.skipped)
      note(`Left out ${runs(count)}: ${printable(reason.toLowerCase().replaceAll('_', ' '))}`);
    await print(flags.json ? jsonText(result) : line);
  };
  const count = preview.skipped.reduce((left, skipped) => left - skipped.count, preview.matched);
  const counted = `${runs(count)}${periodText(query)}`;
  if (count === 0 || flags.dryRun) return report(preview, `${counted} to ${action}`);
  if (action === 'cancel' && query.batchId)
    note(`The batch goes on with its other items. To stop it: taskwarden batches cancel ${query.batchId}`);
  if (canAsk(flags)) await confirm(`${verb} ${counted}?`, 'nothing was changed');
  else if (!flags.yes) throw new UsageError(`this would ${action} ${counted}. Add --yes to do so`);
  const result = await client[`${action}Runs`]({ ...query, selection: preview.selection });
  await report(result, `${done} ${runs(result.changed)}`);
}

function runs(count: number): string {
  return `${count} ${count === 1 ? 'run' : 'runs'}`;
}
