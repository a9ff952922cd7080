import type { Batch, LogLine, Run, Task } from '../client/records.js';
import { clip } from '../model/json.js';
import { paint, printable, printableLines } from './terminal.js';

const BAR_WIDTH = 24;

const COLOURS: Readonly<Record<string, 'green' | 'red' | 'cyan'>> = {
  succeeded: 'green',
  running: 'cyan',
  executing: 'cyan',
  failed: 'red',
  timed_out: 'red',
  interrupted: 'red',
  completed_with_failures: 'red',
};

export function stateText(state: string, stream: NodeJS.WriteStream = process.stdout): string {
  const colour = COLOURS[state];
  return colour ? paint(colour, state, stream) : state;
}

/** Users' text for a table's cell. */
export function brief(text: string | undefined): string {
  return printable(clip(text ?? '', 80));
}

export function timeText(time: string | undefined): string {
  return time?.replace(/\.\d+Z$/, 'Z') ?? '';
}

function spanText(ms: number): string {
  if (ms < 1000) return `${ms}ms`;
  if (ms < 60_000) return `${(ms / 1000).toFixed(1)}s`;
  const minutes = Math.floor(ms / 60_000);
  return minutes < 60 ? `${minutes}m${Math.floor(ms / 1000) % 60}s` : `${Math.floor(minutes / 60)}h${minutes % 60}m`;
}

export function tookText({ startedAt, finishedAt }: Pick<Run, 'startedAt' | 'finishedAt'>): string {
  return startedAt && finishedAt ? spanText(Date.parse(finishedAt) - Date.parse(startedAt)) : '';
}

export function progressText({ done, total, message }: NonNullable<Run['progress']>): string {
  const amount = total ? `${Math.floor((100 * done) / total)}% (${done}/${total})` : String(done);
  return `${amount} ${brief(message)}`.trimEnd();
}

/** Empty where the total is not known. */
export function progressBar(done: number, total: number | undefined): string {
  if (!total) return '';
  const filled = Math.floor(BAR_WIDTH * Math.min(Math.max(done / total, 0), 1));
  return `[${'#'.repeat(filled).padEnd(BAR_WIDTH, '-')}] `;
}

/** Where a run stands, in a few words. */
export function runStatus(run: Run, stream: NodeJS.WriteStream = process.stdout): string {
  const { stopRequested, nextAttemptAt } = run;
  const remarks = [
    run.attempt > 1 && `attempt ${run.attempt}`,
    stopRequested && `${stopRequested.kind} asked for by ${brief(stopRequested.actor)}`,
    nextAttemptAt && `next attempt at ${timeText(nextAttemptAt)}`,
  ].filter(Boolean);
  return stateText(run.state, stream) + (remarks.length > 0 ? ` (${remarks.join(', ')})` : '');
}

export function errorText(error: NonNullable<Run['error']>, { stack = false } = {}): string {
  const frames = stack ? error.stack.split('\n').filter((line) => /^\s+at /.test(line)) : [];
  const own = [printableLines(`${error.name}: ${error.message}`, '  '), ...frames.map(printable)].join('\n');
  return error.cause ? `${own}\ncaused by ${errorText(error.cause, { stack })}` : own;
}

export function logText(log: LogLine, stream: NodeJS.WriteStream = process.stdout): string {
  const level = paint(
    log.level === 'error' ? 'red' : log.level === 'warn' ? 'yellow' : 'dim',
    log.level.padEnd(5),
    stream,
  );
  return `${paint('dim', log.time, stream)} ${level} ${printableLines(log.message, '    ')}`;
}

export function taskStatus(task: Task): string {
  if (task.removed) return 'removed';
  return stateText(task.status) + (task.paused ? ', paused' : '');
}

export function batchStatus(batch: Batch, stream: NodeJS.WriteStream = process.stdout): string {
  const remark = batch.state === 'running' && (batch.stopping ? 'stopping' : batch.open && 'open');
  return stateText(batch.state, stream) + (remark ? ` (${remark})` : '');
}

export function countsText({ counts: { total, timedOut, ...counts } }: Batch): string {
  const parts = Object.entries({ ...counts, 'timed out': timedOut }).filter(([, count]) => count > 0);
  const items = `${total} ${total === 1 ? 'item' : 'items'}`;
  return parts.length > 0 ? `${items}: ${parts.map(([name, count]) => `${count} ${name}`).join(', ')}` : items;
}
