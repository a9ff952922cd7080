import type { Client } from '../client/client.js';
import type { Run } from '../client/records.js';
import { PATIENT } from './connection.js';
import { outcomeCode } from './exit.js';
import { errorText, logText, progressBar, progressText, runStatus, tookText } from './format.js';
import { onInterrupt } from './interrupt.js';
import { jsonText, note, print, showStatus } from './terminal.js';

export interface FollowFlags {
  json?: boolean;
  quiet?: boolean;
}

export function runGoesOn(id: string): string {
  return `Run ${id} goes on.\n  Follow it: taskwarden watch ${id}\n  Cancel it: taskwarden cancel ${id}`;
}

/** Shows a run's log and progress on stderr until it is final, then prints its result and sets the exit code. */
export async function followRun(client: Client, started: Run, { json, quiet }: FollowFlags): Promise<void> {
  let run = started;
  let shown = 'queued';
  try {
    onInterrupt(runGoesOn(run.id));
    for await (const update of client.watch({ runId: run.id }, PATIENT)) {
      run = update.run ?? run;
      if (quiet) continue;
      if (update.log) note(logText(update.log, process.stderr));
      if (!update.run || run.finishedAt) continue;
      const status = runStatus(run, process.stderr);
      if (status !== shown && (run.state !== 'running' || run.attempt > 1 || run.stopRequested)) note(status);
      shown = status;
      const { progress } = run;
      const moving = run.state === 'running' && progress;
      showStatus(moving ? progressBar(progress.done, progress.total) + progressText(progress) : status);
    }
  } catch (error) {
    note(`Lost sight of run ${run.id}, which may go on. Follow it: taskwarden watch ${run.id}`);
    throw error;
  } finally {
    showStatus('');
  }

  process.exitCode = outcomeCode(run.state);
  if (!quiet || run.state !== 'succeeded') {
    const took = tookText(run);
    note(`Run ${run.id} ${runStatus(run, process.stderr)}${took && ` after ${took}`}`);
    if (run.error) note(errorText(run.error, { stack: true }));
  }
  if (json) await print(jsonText(run));
  else if (run.result !== undefined) await print(jsonText(run.result, 2));
}
