import { monotonicMs } from '../../model/clock.js';
import { formatDuration } from '../../model/duration.js';
import { Alarm } from '../alarm.js';
import { describeError } from '../attempt/describe-error.js';
import type { Assignment, AttemptListener, EngineCalls, Outcome } from '../contract.js';
import { CANCELLED, timedOut } from '../outcomes.js';
import type { Job, JobReport, StopKind, ThreadCommand } from '../protocol.js';

/** The worker that a job was sent to, as the job needs it. */
export interface JobThread {
  readonly queue: { takeBack(): void };
  send(command: ThreadCommand): void;
  /** The job's code has outlasted its grace. */
  killOverdue(): void;
}

let lastId = 0;

/** An attempt as the node follows it, from its pool's queue to its outcome. It keeps the timeout and the grace. */
export class TrackedJob {
  readonly id = ++lastId;
  thread?: JobThread;
  sentAt = 0;
  /** Its place in its thread's queue, while it waits there. */
  place?: number;
  started = false;
  withdrawn = false;
  /** How it ends if its thread does. */
  outcome?: Outcome;
  private cancelled = false;
  /** Its timeout, and then its grace. */
  private alarm?: Alarm;

  constructor(
    readonly assignment: Assignment,
    private readonly listener: AttemptListener,
    private readonly onEnd: AttemptListener['end'],
  ) {}

  sendTo(thread: JobThread, queued: Job['queued']): void {
    const { runId, attempt, input, facts, secrets, saved, timeoutMs, logBytes, trace } = this.assignment;
    const { id } = this;
    this.thread = thread;
    this.sentAt = monotonicMs();
    this.place = queued?.place;
    thread.send(['run', { id, queued, runId, attempt, input, facts, secrets, saved, timeoutMs, logBytes, trace }]);
  }

  cancel(): void {
    this.cancelled = true;
    this.withdraw();
    if (this.place === undefined) this.stop('cancelled', CANCELLED);
  }

  /** If it comes back from its thread before its code has begun, it must not be given to another. */
  withdraw(): void {
    this.withdrawn = true;
    if (this.place !== undefined) this.thread?.queue.takeBack();
  }

  receive(report: Exclude<JobReport, { 0: 'end' }>): void {
    switch (report[0]) {
      case 'started':
        this.start();
        break;
      case 'log':
        this.listener.log(report[2]);
        break;
      case 'progress':
        this.listener.progress(report[2]);
        break;
      case 'call':
        void this.answer(report[2], report[3], report[4]);
        break;
      case 'fault':
        if (!this.outcome) this.startGrace(report[2]);
    }
  }

  /** Its code has ended, but the outcome must wait for the thread's exit. */
  hold(outcome: Outcome): void {
    this.alarm?.cancel();
    this.alarm = undefined;
    this.outcome = outcome;
  }

  end(outcome: Outcome): void {
    // A plugin that cannot load uses up an attempt, which the engine counts only for a job that has started.
    if (!this.started && outcome.kind !== 'unstarted' && this.assignment.prefetched) this.listener.started();
    this.hold(outcome);
    this.onEnd(outcome);
  }

  private start(): void {
    const { prefetched, timeoutMs } = this.assignment;
    this.started = true;
    this.place = undefined;
    if (this.cancelled) this.stop('cancelled', CANCELLED);
    if (timeoutMs !== undefined && !this.outcome) {
      this.alarm = Alarm.after(timeoutMs, () => this.stop('timed_out', timedOut(timeoutMs)));
    }
    if (prefetched) this.listener.started();
  }

  private stop(kind: StopKind, outcome: Outcome): void {
    if (this.outcome) return;
    this.thread?.send(['stop', this.id, kind]);
    this.startGrace(outcome);
  }

  private startGrace(outcome: Outcome): void {
    const { graceMs } = this.assignment.plugin.spec;
    const kill = (): void => {
      if (!this.alarm) return;
      const message = `The code did not stop within its grace of ${formatDuration(graceMs)}, so it is killed`;
      if (this.started) this.listener.log({ at: Date.now(), level: 'warn', message });
      this.thread?.killOverdue();
    };
    this.hold(outcome);
    // Sockets are read before an immediate runs, so a node that was busy does not kill code which ended in time.
    this.alarm = Alarm.after(graceMs, () => setImmediate(kill));
  }

  private async answer(call: number, name: keyof EngineCalls, args: readonly unknown[]): Promise<void> {
    try {
      const value = await this.listener.call(name, ...(args as Parameters<EngineCalls[typeof name]>));
      this.thread?.send(['reply', this.id, call, { value }]);
    } catch (error) {
      this.thread?.send(['reply', this.id, call, { error: describeError(error) }]);
    }
  }
}
