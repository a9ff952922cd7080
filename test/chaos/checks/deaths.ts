import type { SentSignal } from '../evidence.js';
import type { Check } from './evidence-index.js';

const LINES_BEFORE = 6;
const LINES_AFTER = 3;
/** A node logs this of each runner that it did not end on purpose, and the trial of each node that a signal ended. */
const DEATH = /"msg":"The (runner|node) process ([^"]*)/;
/** The only sign of a loader's abort, or of one in a runner that its node was about to kill anyway. */
const NATIVE_STACK = '- Native stack trace -';

/** A death is explained only by a signal that the trial sent to that very process. */
export const unexplainedDeaths: Check = function* ({ evidence: { logs, signals } }) {
  for (const [node, lines] of Object.entries(logs)) {
    for (const [index, line] of lines.entries()) {
      const what = complaintOf(line, signals);
      const around = () => lines.slice(Math.max(index - LINES_BEFORE, 0), index + LINES_AFTER + 1);
      if (what) yield [`${what}, in line ${index + 1} of ${node}.log:`, ...around()].join('\n');
    }
  }
};

function complaintOf(line: string, signals: readonly SentSignal[]): string | undefined {
  const [, kind, how = ''] = DEATH.exec(line) ?? [];
  if (!kind) return line.includes(NATIVE_STACK) ? 'a process aborted' : undefined;
  // An earlier build does not say which runner it was.
  const pid: number | undefined = JSON.parse(line)[kind === 'node' ? 'pid' : 'runner'];
  const cause = how.startsWith('froze') ? 'SIGSTOP' : how.replace('was ended by ', '');
  const isCaused = signals.some((sent) => sent.signal === cause && sent.pid === (pid ?? sent.pid));
  return isCaused ? undefined : `a ${kind} ${how}`;
}
