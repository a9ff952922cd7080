import type { Logger } from 'pino';
import { formatDuration } from '../../model/duration.js';
import { Alarm } from '../alarm.js';
import type { Inspection, Report, Source } from '../protocol.js';
import { RunnerProcess } from '../supervisor/runner-process.js';

/** How long one plugin may hold up the others before it is tried apart from them. */
const PATIENCE_MS = 1500;
const RUNNER_START_MS = 30_000;

type Deliver = (source: Source, inspection: Inspection) => void;

/** Reads plugins' specs in short-lived runners, so that no plugin code runs in the node. */
export class Inspector {
  private readonly runners = new Set<RunnerProcess>();
  private closed = false;

  constructor(
    private readonly logger: Logger,
    private readonly timeoutMs: number,
  ) {}

  /**
   * Plugins share a thread, for speed. One that hangs or crashes there may be the victim of an earlier one's timer, so
   * it is blamed only when it does the same alone.
   */
  async inspect(sources: readonly Source[], deliver: Deliver): Promise<void> {
    if (sources.length === 0 || this.closed) return;
    const { done, problem } = await this.tryTogether(sources, deliver);
    const [suspect, ...rest] = sources.slice(done);
    if (!suspect) return;
    if (sources.length === 1) deliver(suspect, { problem });
    else await Promise.all([this.inspect([suspect], deliver), this.inspect(rest, deliver)]);
  }

  async close(): Promise<void> {
    this.closed = true;
    for (const runner of this.runners) runner.kill();
    await Promise.all([...this.runners].map((runner) => runner.exited));
  }

  private async tryTogether(sources: readonly Source[], deliver: Deliver): Promise<{ done: number; problem: string }> {
    const limitMs = sources.length === 1 ? this.timeoutMs : Math.min(this.timeoutMs, PATIENCE_MS);
    let done = 0;
    let problem: string | undefined;
    const giveUp = (): void => {
      problem ??= `It did not load within ${formatDuration(this.timeoutMs)}: move slow work from its top level into run`;
      runner.kill();
    };
    let limit = Alarm.after(RUNNER_START_MS, giveUp);
    const report = (report: Report): void => {
      if (report[0] === 'inspecting') {
        limit.cancel();
        limit = Alarm.after(limitMs, giveUp);
      } else if (report[0] === 'inspected') {
        deliver(sources[done++] as Source, report[1]);
        if (done === sources.length) runner.kill();
      } else if (report[0] === 'dying') {
        problem ??= `It ended its thread while loading: ${report[1].message}`;
      }
    };
    const runner = new RunnerProcess({ logger: this.logger, report });
    this.runners.add(runner);
    runner.send(['inspect', sources]);
    const { how, outOfMemory } = await runner.exited;
    limit.cancel();
    this.runners.delete(runner);
    return { done, problem: problem ?? `The process that loaded it ${outOfMemory ? 'ran out of memory' : how}` };
  }
}
