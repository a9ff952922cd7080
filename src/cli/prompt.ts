import { createInterface } from 'node:readline';
import { Option } from 'commander';
import { UsageError } from './exit.js';
import { holdStatus, note } from './terminal.js';

export interface PromptFlags {
  yes?: boolean;
}

export function yesOption(): Option {
  return new Option('--yes', 'ask nothing, as when there is no terminal');
}

/** Whether a person is there to answer. Scripts are never asked. */
export function canAsk({ yes }: PromptFlags): boolean {
  return !yes && process.stdin.isTTY === true && process.stderr.isTTY === true;
}

/** Resolves to the line that was typed, or to nothing at the end of input or on `signal`. The terminal itself does the editing. */
export async function ask(question: string, signal?: AbortSignal): Promise<string> {
  holdStatus(true);
  process.stderr.write(`${question} `);
  const lines = createInterface({ input: process.stdin, terminal: false, signal });
  try {
    for await (const line of lines) return line.trim();
    note('');
    return '';
  } finally {
    lines.close();
    holdStatus(false);
  }
}

/** Throws `refusal` unless the answer is yes. */
export async function confirm(question: string, refusal: string): Promise<void> {
  if (!/^y(es)?$/i.test(await ask(`${question} [y/N]`))) throw new UsageError(refusal);
}
