import type { Piscina } from 'piscina';
import { formatDuration } from '../../model/duration.js';
import type { RunError } from '../../model/run.js';
import { Alarm } from '../alarm.js';
import { describeError } from '../attempt/describe-error.js';
import type { Outcome } from '../contract.js';
import { CANCELLED, failed, killedBecause, OUT_OF_MEMORY, timedOut, UNSTARTED } from '../outcomes.js';
import type { Job, SeatSetup, ThreadReport } from '../protocol.js';
import { Line } from './line.js';
import { LineWatch } from './line-watch.js';
import { PoolThread } from './pool-thread.js';
import { lateEnding, type SeatedJob } from './seated-job.js';
import type { Uplink } from './uplink.js';

/** How long a killed thread may take to exit before its runner is killed instead. */
const EXIT_MS = 2000;
/** With no job waiting on it, a slow lookup or disk is not worth the neighbours. */
const IDLE_EXIT_MS = 60_000;

export interface SeatHost {
  readonly pool: Piscina;
  readonly uplink: Uplink;
  /** Kills the whole runner. */
  die(reason: string): void;
}

/** Executes one plugin version's jobs on one thread at a time, and replaces the thread when it has to die. */
export class Seat {
  private readonly line = new Line();
  private readonly watch: LineWatch;
  /** Whether jobs take turns on the thread. */
  private readonly serial: boolean;
  private thread?: PoolThread;
  /** Whether the thread may be given jobs. */
  private serving = false;
  private hasServed = false;
  private loadLimit?: Alarm;

  constructor(
    private readonly setup: SeatSetup,
    private readonly host: SeatHost,
  ) {
    this.serial = setup.isolation !== 'shared';
    this.watch = new LineWatch(this.line, this.serial, {
      isServing: () => this.serving,
      activity: () => this.thread?.activity,
      drain: () => this.thread?.drain(),
      stalled: () => this.returnWaiting(),
      deaf: () => this.replaceDeafThread(),
    });
  }

  /** The job moves at the next `advance`, so that jobs which arrive together travel together. */
  add(job: Job): void {
    this.line.add(job);
  }

  advance(): void {
    if (this.line.size === 0) return;
    if (!this.thread) this.spawn();
    const strip = this.serving && this.line.offerStrip();
    if (strip) this.thread?.post(strip);
    this.watch.wake();
  }

  cancel(id: number): void {
    const seated = this.line.get(id);
    if (seated && this.line.takeBack(seated)) this.end(seated, seated.verdict ?? CANCELLED);
    else if (seated) this.stop(seated, CANCELLED);
  }

  answerSave(id: number, answer: 'continue' | 'yield'): void {
    this.thread?.post(['saved', id, answer]);
  }

  retire(): void {
    this.serving = false;
    this.loadLimit?.cancel();
    this.line.takeBackAll();
    this.thread?.kill(this.line.size > 0 ? EXIT_MS : IDLE_EXIT_MS);
  }

  /** Before the runner dies: starts nothing more, and gives the outcomes that will hold once it is gone. */
  abandon(): [job: number, Outcome][] {
    this.serving = false;
    this.line.takeBackAll();
    this.thread?.drain();
    return this.line.all().flatMap((seated): [number, Outcome][] => {
      const outcome = seated.verdict ?? (this.line.hasStarted(seated) ? undefined : UNSTARTED);
      return outcome ? [[seated.job.id, outcome]] : [];
    });
  }

  private spawn(): void {
    const { task, loadTimeoutMs } = this.setup;
    this.hasServed = false;
    this.thread = new PoolThread(this.host.pool, ['load', this.setup, this.line.claims.memory], {
      report: (report) => this.receive(report),
      exit: (error) => this.settleAfterExit(error),
      stuck: () =>
        this.host.die(`code of the task ${task} could be stopped only by killing the process that they shared`),
    });
    this.loadLimit = Alarm.after(loadTimeoutMs, () => {
      this.failToLoad(`it took more than ${formatDuration(loadTimeoutMs)}`);
    });
  }

  private receive(report: ThreadReport): void {
    switch (report[0]) {
      case 'loaded':
        this.loadLimit?.cancel();
        this.serving = this.thread?.killed === false;
        this.advance();
        break;
      case 'unloadable':
        this.failToLoad(report[1].message, report[1]);
        break;
      case 'started':
        this.startTimeout(report[1], report[2]);
        break;
      case 'fault': {
        const seated = this.line.get(report[1]);
        if (seated && !seated.verdict) this.condemn(seated, report[2]);
        break;
      }
      case 'end':
        this.codeEnded(report[1], report[2], report[3], report[4]);
        break;
      case 'hello':
        break;
      default:
        this.host.uplink.send(report);
    }
  }

  private startTimeout(id: number, startedAt: number): void {
    const seated = this.line.get(id);
    const timeoutMs = seated?.job.timeoutMs;
    if (!seated || seated.verdict || timeoutMs === undefined) return;
    seated.setAlarm(new Alarm(startedAt + timeoutMs, () => this.stop(seated, timedOut(timeoutMs))));
  }

  private stop(seated: SeatedJob, verdict: Outcome): void {
    // In this order: if the job has not ended by the drain, no other can follow it onto a thread that must die.
    if (this.serial) this.line.takeBackAll();
    this.thread?.drain();
    if (this.line.get(seated.job.id) && !seated.verdict) {
      if (this.serial) this.serving = false;
      this.condemn(seated, verdict);
      this.thread?.post(['stop', seated.job.id, verdict.kind === 'timed_out' ? 'timed_out' : 'cancelled']);
    }
    this.advance();
  }

  private condemn(seated: SeatedJob, verdict: Outcome): void {
    const { graceMs } = this.setup;
    const kill = (): void => {
      this.thread?.drain();
      if (!this.line.get(seated.job.id) || this.thread?.killed) return;
      this.warn(seated, `The code did not stop within its grace of ${formatDuration(graceMs)}, so it is killed`);
      this.retire();
    };
    seated.verdict = verdict;
    seated.setAlarm(Alarm.after(graceMs, kill));
  }

  private codeEnded(id: number, outcome: Outcome, tookMs: number | undefined, spent: boolean): void {
    const seated = this.line.get(id);
    if (!seated) return;
    this.hasServed = true;
    const late = seated.verdict && lateEnding(seated.verdict, outcome);
    if (late) this.warn(seated, late);
    if (spent || (seated.verdict && this.serial)) {
      seated.verdict ??= outcome;
      seated.setAlarm(undefined);
      this.retire();
    } else {
      this.end(seated, seated.verdict ?? outcome, tookMs);
    }
  }

  private failToLoad(why: string, cause?: RunError): void {
    const error = { name: 'LoadError', message: `The plugin did not load in its thread: ${why}`, cause };
    const waiting = this.line.all();
    for (const seated of this.serial ? waiting.slice(0, 1) : waiting) seated.verdict ??= failed(error);
    this.retire();
  }

  private replaceDeafThread(): void {
    if (this.line.takeBackAll().length > 0) this.advance();
    else if (this.hasServed) this.retire();
    else this.failToLoad('code that its top level started keeps the thread busy');
  }

  private returnWaiting(): void {
    this.line.takeBackAll();
    for (const seated of this.line.all().slice(1)) {
      if (!this.line.hasStarted(seated) && !seated.verdict) this.end(seated, UNSTARTED);
    }
    this.advance();
  }

  private settleAfterExit(thrown: unknown): void {
    const killed = this.thread?.killed === true;
    const described = describeError(thrown);
    const error = described.code === 'ERR_WORKER_OUT_OF_MEMORY' ? OUT_OF_MEMORY : described;
    const started = this.line.takeBackAll();
    if (!killed && !this.hasServed && started.length === 0) this.failToLoad(error.message, error);
    this.retire();
    this.thread = undefined;
    for (const seated of started) seated.verdict ??= this.fateOfBystander(killed, error, started.length);
    for (const seated of this.line.all()) if (seated.verdict) this.end(seated, seated.verdict);
    this.advance();
  }

  private fateOfBystander(killed: boolean, error: RunError, running: number): Outcome {
    if (killed) return { kind: 'lost', error: killedBecause('another run on its shared thread would not stop') };
    if (running === 1) return failed(error);
    const message = `The thread that ${running} runs shared died: ${error.message}`;
    return { kind: 'crashed', error: { name: 'CrashError', message } };
  }

  private warn({ job }: SeatedJob, message: string): void {
    this.host.uplink.send(['log', job.id, { at: Date.now(), level: 'warn', message }]);
  }

  private end(seated: SeatedJob, outcome: Outcome, tookMs?: number): void {
    this.line.remove(seated);
    const { uplink } = this.host;
    const { id } = seated.job;
    if (tookMs === undefined) uplink.send(['end', id, outcome]);
    else if (this.serial && this.line.size > 0) uplink.sendUnhurried(['end', id, outcome, rounded(tookMs)]);
    else uplink.send(['end', id, outcome, rounded(tookMs)]);
  }
}

/** Short numbers are much cheaper to write and parse as JSON. */
function rounded(ms: number): number {
  return Math.round(ms * 4) / 4;
}
