import type { Client } from '../client/client.js';
import type { Run } from '../client/records.js';
import type { Json } from '../model/json.js';
import { PATIENT } from './connection.js';
import { outcomeCode } from './exit.js';
import { downloadFiles } from './files/download.js';
import { filesText } from './files/transfer.js';
import { errorText, logText, progressLine, progressText, runStatus, tookText, waitingText } from './format.js';
import { onInterrupt } from './interrupt.js';
import { printResult } from './output/result.js';
import type { PromptFlags } from './prompt.js';
import { QuestionPrompts } from './questions.js';
import { jsonText, note, paint, print, showStatus } from './terminal.js';

export interface FollowFlags extends PromptFlags {
  json?: boolean;
  quiet?: boolean;
  /** The folder for the run's files. */
  download?: string;
  raw?: boolean;
  /** Puts the time before each change of state. */
  times?: boolean;
  /** Takes the result in place of stdout. */
  save?: (result: Json) => Promise<void>;
}

export function runGoesOn(id: string): string {
  return `Run ${id} goes on.\n  Follow it: taskwarden watch ${id}\n  Cancel it: taskwarden cancel ${id}`;
}

/** Shows a run's log and progress on stderr until it is final, then prints its result and sets the exit code. */
export async function followRun(client: Client, started: Run, flags: FollowFlags): Promise<void> {
  const { json, quiet, raw, times, save, download } = flags;
  const stamp = (time?: string): string => (times && time ? `${paint('dim', time, process.stderr)} ` : '');
  let run = started;
  let shown = 'queued';
  let changedAt: string | undefined;
  const questions = new QuestionPrompts(client, flags);
  const stopExplaining = quiet ? () => {} : explainWaiting(client, () => run);
  try {
    onInterrupt(runGoesOn(run.id));
    for await (const update of client.watch({ runId: run.id }, PATIENT)) {
      run = update.run ?? run;
      changedAt = update.changedAt;
      if (update.run) questions.update(run);
      if (quiet) continue;
      if (update.log) note(logText(update.log, process.stderr));
      if (!update.run || run.finishedAt) continue;
      const status = runStatus(run, process.stderr);
      if (status !== shown && (run.state !== 'running' || run.attempt > 1 || run.stopRequested || times))
        note(stamp(changedAt) + status);
      shown = status;
      const { progress } = run;
      const moving = run.state === 'running' && progress;
      showStatus(moving ? progressLine(progress.done, progress.total, progressText(progress)) : status);
    }
  } catch (error) {
    note(`Lost sight of run ${run.id}, which may go on. Follow it: taskwarden watch ${run.id}`);
    throw error;
  } finally {
    stopExplaining();
    questions.close();
    showStatus('');
  }

  process.exitCode = outcomeCode(run.state);
  if (!quiet || run.state !== 'succeeded') {
    const took = tookText(run);
    note(
      `${stamp(changedAt ?? run.finishedAt)}Run ${run.id} ${runStatus(run, process.stderr)}${took && ` after ${took}`}`,
    );
    if (run.error) note(errorText(run.error, { stack: true }));
  }
  if (save && run.state === 'succeeded') await save(run.result ?? null);
  if (json) await print(jsonText(run));
  else if (!save && run.result !== undefined) await printResult(run.result, raw);
  if (run.files.length === 0) {
    if (download !== undefined) note('The run left no files.');
  } else if (download !== undefined) {
    await downloadFiles(client, run.files, download, flags).catch((error: unknown) => {
      note(`Its files are not all saved. Try again: taskwarden files ${run.id} --download FOLDER`);
      throw error;
    });
  } else if (!quiet) note(`It left ${filesText(run)}. To save: taskwarden files ${run.id} --download .`);
}

/** Polls, since the reason changes with other runs and so makes no update of this one. A short wait is not explained. */
function explainWaiting(client: Client, latest: () => Run): () => void {
  const stopped = new AbortController();
  let told: string | undefined;
  const timer = setInterval(async () => {
    const { id, state } = latest();
    if (state === 'running') return;
    const run = await client.getRun(id, { signal: stopped.signal, retryFor: 0 }).catch(() => undefined);
    if (!run || run.waiting?.reason === told) return;
    told = run.waiting?.reason;
    // A question is shown in full, and may have a prompt open.
    if (told !== 'question' && waitingText(run)) note(`Waiting: ${waitingText(run)}`);
  }, 1000);
  return () => {
    clearInterval(timer);
    stopped.abort();
  };
}
