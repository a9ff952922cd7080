import { randomUUID } from 'node:crypto';
import type { Socket } from 'node:net';
import type { Logger } from 'pino';
import { monotonicMs } from '../../model/clock.js';
import { formatDuration } from '../../model/duration.js';
import { messageOf } from '../../model/errors.js';
import { messageReader, sendQueued } from '../channel.js';
import type { Outcome } from '../contract.js';
import { crashed, failed, killedBecause, loadFailed, sharedAmong } from '../outcomes.js';
import { TEARDOWN_MS, type ThreadCommand, type ThreadConfig, type ThreadReport } from '../protocol.js';
import { AwakeTimer } from './awake-timer.js';
import { ThreadQueue } from './thread-queue.js';
import type { JobThread, TrackedJob } from './tracked-job.js';

/** How long a killed thread may take to exit before its runner is killed instead. */
const EXIT_MS = 2000;
/** With no job waiting on it, a slow lookup or disk is not worth the neighbours. */
const IDLE_EXIT_MS = 60_000;
const UNRESPONSIVE_CHECKS = 5;

/** The runner that a worker's thread lives in. */
export interface ThreadHost {
  readonly usable: boolean;
  readonly leaseDeadline: number;
  spawnThread(worker: Worker): void;
  barJobs(worker: Worker, lastPlace: number): void;
  killThread(worker: Worker, patienceMs: number): void;
}

/** The pool that a worker belongs to. */
export interface WorkerOwner {
  readonly config: ThreadConfig;
  readonly logger: Logger;
  /** For loading, and again for `setup`. Under a debugger it is infinite, and nothing else is timed either. */
  readonly loadTimeoutMs: number;
  /** A worker leaves this set when its thread has exited. */
  readonly workers: Set<Worker>;
  /** The worker may have room for a job, or may need replacing. */
  changed(): void;
  /** It could not get ready, which fails a job that waits for a thread. */
  failedToStart(outcome: Outcome): void;
  /** A job's code took this long. */
  took(ms: number): void;
  /** Jobs were taken back from behind a slow one. */
  heldUp(): void;
  /** These jobs never began in this worker, and never will. Those that were withdrawn end as unstarted. */
  requeue(jobs: readonly TrackedJob[]): void;
}

/**
 * The node's handle on one thread, which serves one version of one task. It goes from `loading` through `settingUp` to
 * `ready`, and is `loaded` while it waits for a job to justify the task's `setup`. From any state it may go to `exiting`.
 * A job whose code may still be running keeps its place until the thread has exited and all its reports have been read.
 */
export class Worker implements JobThread {
  readonly key = randomUUID();
  readonly jobs = new Map<number, TrackedJob>();
  readonly queue = new ThreadQueue(this.jobs, (last) => this.host.barJobs(this, last));
  state: 'loading' | 'loaded' | 'settingUp' | 'ready' | 'exiting' = 'loading';
  idleSince = monotonicMs();
  /** Resolves when all that the thread wrote has been read. */
  disconnected: Promise<unknown> = Promise.resolve();
  private socket?: Socket;
  private readonly unsent: ThreadCommand[] = [];
  /** Bounds the state that it is in. */
  private limit?: AwakeTimer;
  /** The outcome of the running jobs that have none of their own, once it is known why the thread ends. */
  private fate?: Outcome;
  private hasServed = false;
  private unansweredChecks = 0;

  constructor(
    readonly host: ThreadHost,
    private readonly owner: WorkerOwner,
  ) {
    host.spawnThread(this);
    this.limitStart('it');
  }

  get config(): ThreadConfig {
    return this.owner.config;
  }

  /** The jobs whose code has begun and that have no outcome of their own. */
  get running(): number {
    return [...this.jobs.values()].filter((job) => job.started && !job.outcome).length;
  }

  connect(socket: Socket): boolean {
    if (this.socket || this.state !== 'loading') return false;
    const read = messageReader<ThreadReport>((report) => this.receive(report));
    this.socket = socket;
    this.disconnected = new Promise((resolve) => socket.once('close', resolve));
    socket.on('data', (text: string) => {
      try {
        read(text);
      } catch (error) {
        this.kill(crashed(`A report from the run's thread could not be handled: ${messageOf(error)}`));
      }
    });
    this.send(['load', this.config]);
    return true;
  }

  /** The commands of one turn share a write. */
  send(command: ThreadCommand): void {
    const { socket, unsent } = this;
    if (socket && unsent.push(command) === 1) queueMicrotask(() => sendQueued(socket, unsent.splice(0)));
  }

  setUp(): void {
    this.enter('settingUp');
    this.limitStart('its setup');
    this.send(['setup']);
  }

  run(job: TrackedJob): void {
    const mustWait = this.jobs.size > 0 && this.config.isolation !== 'shared';
    this.jobs.set(job.id, job);
    job.sendTo(this, mustWait ? { place: this.queue.nextPlace(), startBy: this.host.leaseDeadline } : undefined);
  }

  barred(firstPlace: number, lastPlace: number): void {
    const jobs = [...this.jobs.values()].filter(({ place = 0 }) => place >= firstPlace && place <= lastPlace);
    if (jobs.length > 0 && this.queue.isHeldUp) this.owner.heldUp();
    for (const { id } of jobs) this.jobs.delete(id);
    this.owner.requeue(jobs);
    this.owner.changed();
  }

  /**
   * Kills a thread that has jobs, and asks any other to exit, even one that is still starting. Node can abort the whole
   * runner if a thread is terminated inside `require` of an ES module, which is how Piscina loads each thread's own code.
   * A thread that has yet to connect is refused when it does, and then exits.
   */
  close(reason: string): void {
    if (this.state === 'exiting') return;
    if (this.jobs.size > 0) {
      this.kill(killedBecause(reason));
      return;
    }
    this.send(['close']);
    this.awaitExit();
  }

  kill(fate: Outcome): void {
    this.fate ??= fate;
    this.enter('exiting');
    this.host.killThread(this, this.jobs.size > 0 || this.config.isolation === 'process' ? EXIT_MS : IDLE_EXIT_MS);
  }

  killOverdue(): void {
    this.kill(killedBecause('another run on its shared thread would not stop'));
  }

  /** Called each second. It replaces a thread that has no job under way and yet starts none, as when a stray timer spins. */
  checkResponsive(): void {
    const [first] = this.jobs.values();
    if (this.state !== 'ready' || !first || first.started || ++this.unansweredChecks < UNRESPONSIVE_CHECKS) return;
    if (!this.hasServed) first.hold(loadFailed('code that its top level or its setup started keeps the thread busy'));
    this.kill(killedBecause('its thread had stopped responding'));
  }

  /**
   * The thread is gone. `fate` says how, which matters only if the node did not end it.
   * @param othersRan Whether it died with a runner in which jobs were running, which are the likelier cause.
   */
  exited(fate: Outcome, othersRan: boolean): void {
    const diedStarting = this.state !== 'exiting' && !this.hasServed && !othersRan && fate.kind !== 'lost';
    const outcome = sharedAmong(this.running, this.fate ?? fate, 'thread');
    const jobs = [...this.jobs.values()];
    this.enter('exiting');
    this.jobs.clear();
    const unstarted: TrackedJob[] = [];
    for (const job of jobs) {
      if (job.started || (job.outcome && !job.withdrawn)) job.end(job.outcome ?? outcome);
      else unstarted.push(job);
    }
    this.owner.requeue(unstarted);
    this.owner.workers.delete(this);
    // Without this, a plugin that kills its thread as it loads would be given new ones for ever.
    if (diedStarting)
      this.owner.failedToStart(fate.kind === 'failed' ? loadFailed(fate.error.message, fate.error) : fate);
    this.owner.changed();
  }

  private receive(report: ThreadReport): void {
    switch (report[0]) {
      case 'stray':
        this.owner.logger[report[2]]({ plugin: report[1] }, report[3]);
        break;
      case 'loaded':
      case 'ready':
        this.advanceTo(report[0]);
        break;
      case 'loadFailed':
        this.failToStart(loadFailed(report[1].message, report[1]));
        break;
      case 'setupFailed':
        if (this.state === 'settingUp') this.owner.failedToStart(report[1]);
        this.advanceTo('loaded');
        break;
      case 'crashed':
        this.kill(failed(report[1]));
        break;
      case 'end':
        this.endJob(report[1], report[2], report[3], report[4]);
        break;
      default:
        this.hasServed = true;
        this.unansweredChecks = 0;
        this.jobs.get(report[1])?.receive(report);
    }
  }

  private endJob(id: number, outcome: Outcome, exiting: boolean, microseconds = 0): void {
    const job = this.jobs.get(id);
    if (exiting) {
      job?.hold(outcome);
      if (this.state !== 'exiting') this.awaitExit();
      return;
    }
    this.jobs.delete(id);
    this.idleSince = monotonicMs();
    this.owner.took(microseconds / 1000);
    job?.end(outcome);
    this.owner.changed();
  }

  private enter(state: Worker['state']): void {
    this.state = state;
    this.limit?.cancel();
  }

  private advanceTo(state: 'loaded' | 'ready'): void {
    if (this.state === 'exiting') return;
    this.enter(state);
    this.idleSince = monotonicMs();
    this.owner.changed();
  }

  private limitStart(what: string): void {
    const { loadTimeoutMs } = this.owner;
    this.limit = new AwakeTimer(loadTimeoutMs, () => {
      this.failToStart(loadFailed(`${what} took more than ${formatDuration(loadTimeoutMs)}`));
    });
  }

  private failToStart(outcome: Outcome): void {
    if (this.state === 'exiting') return;
    this.kill(outcome);
    this.owner.failedToStart(outcome);
    this.owner.changed();
  }

  private awaitExit(): void {
    this.enter('exiting');
    if (this.owner.loadTimeoutMs === Infinity) return;
    this.limit = new AwakeTimer(TEARDOWN_MS, () => {
      const message = `A thread did not finish its teardown and exit within ${formatDuration(TEARDOWN_MS)}, so it is killed`;
      this.owner.logger.warn({ plugin: this.config.task }, message);
      this.kill(killedBecause('its thread would not exit'));
    });
  }
}
