import type { Batch, LogLine, Run, RunError, Task } from '../client/records.js';
import { clip } from '../model/json.js';
import { isTerminal, jsonText, paint, printable, printableLines } from './terminal.js';

const BAR_WIDTH = 24;
const AGE_UNITS = [
  ['d', 86_400],
  ['h', 3600],
  ['m', 60],
] as const;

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

/** For a table: an age on a terminal, where room is short, and the time itself for a program. */
export function whenText(time: string | undefined): string {
  if (!time || !isTerminal(process.stdout)) return timeText(time);
  const seconds = Math.max(0, (Date.now() - Date.parse(time)) / 1000);
  const [unit, size] = AGE_UNITS.find(([, length]) => seconds >= 2 * length) ?? ['s', 1];
  return `${Math.floor(seconds / size)}${unit} ago`;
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

/** A bar and a text for the terminal's last line. The bar gives way to the text, and there is none without a total. */
export function progressLine(done: number, total: number | undefined, text: string): string {
  const width = Math.min(BAR_WIDTH, (process.stderr.columns || 80) - text.length - 4);
  if (!total || width < 5) return text;
  const filled = Math.floor(width * Math.min(Math.max(done / total, 0), 1));
  return `[${'#'.repeat(filled).padEnd(width, '-')}] ${text}`;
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

/** Why a run is not executing, where its state does not say so itself. */
export function waitingText({ waiting }: Run): string {
  return waiting && waiting.reason !== 'paused' ? printable(clip(waiting.message, 300)) : '';
}

export function errorText(error: RunError, { stack = false } = {}): string {
  const frames = stack ? error.stack.split('\n').filter((line) => /^\s+at /.test(line)) : [];
  const own = [
    printableLines(`${error.name}: ${error.message}`, '  '),
    ...Object.entries(error.fields ?? {}).map(([name, value]) => `  ${printable(name)}: ${jsonText(value)}`),
    ...frames.map(printable),
    ...error.errors.map((inner) => `  - ${errorText(inner).replaceAll('\n', '\n    ')}`),
  ].join('\n');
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

/** The items that ran and did not succeed. */
export function failedItems({ counts }: Batch): number {
  return counts.failed + counts.timedOut + counts.interrupted;
}

export function countsText({ counts: { total, timedOut, ...counts } }: Batch): string {
  const parts = Object.entries({ ...counts, 'timed out': timedOut }).filter(([, count]) => count > 0);
  const items = `${total} ${total === 1 ? 'item' : 'items'}`;
  return parts.length > 0 ? `${items}: ${parts.map(([name, count]) => `${count} ${name}`).join(', ')}` : items;
}
