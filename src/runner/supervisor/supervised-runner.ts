import type { Logger } from 'pino';
import { monotonicMs } from '../../model/clock.js';
import type { RunError } from '../../model/run.js';
import { Alarm } from '../alarm.js';
import type { Assignment, AttemptListener, Outcome, Plugin } from '../contract.js';
import { failed, killedBecause, LEASE_LAPSED, OUT_OF_MEMORY, UNSTARTED } from '../outcomes.js';
import type { Job, Report, SeatSetup } from '../protocol.js';
import { StartMarks } from '../start-marks.js';
import { type Exit, RunnerProcess } from './runner-process.js';

const QUIT_MS = 1000;
/** At the end of its lease, a runner has this long to say which jobs never started. */
const LAPSE_MS = 100;

/** The node's record of a seat in a runner. */
export interface Seat {
  readonly id: number;
  readonly runner: SupervisedRunner;
  readonly plugin: Plugin;
  /** Sent to it and not yet ended. */
  jobs: number;
  /** Whether a job has ended in it, so that the next is unlikely to wait for a thread to start. */
  warm: boolean;
  /** Whether its first job has held others up. */
  stalled: boolean;
  idleSince: number;
}

/** An attempt that is in a runner's hands. */
export interface Ticket {
  readonly assignment: Assignment;
  readonly listener: AttemptListener;
  readonly seat: Seat;
  readonly id: number;
  /** Whether it was put behind other jobs. */
  readonly queued: boolean;
  cancelled?: boolean;
}

export interface SupervisedRunnerOptions {
  readonly logger: Logger;
  /** It serves one attempt, whose outcome holds only once the whole process is gone. */
  readonly single: boolean;
  readonly heapMb?: number;
  end(ticket: Ticket, outcome: Outcome, tookMs?: number): void;
  /** Called when the process is gone, before the outcomes of what it still had. */
  gone(runner: SupervisedRunner): void;
}

/** One runner and the attempts in it. Each of them gets exactly one outcome, however the runner ends. */
export class SupervisedRunner {
  readonly single: boolean;
  readonly finished: Promise<void>;
  private readonly process: RunnerProcess;
  private readonly marks?: StartMarks;
  private readonly tickets = new Map<number, Ticket>();
  /** Outcomes that hold once the process is gone. */
  private readonly verdicts = new Map<number, Outcome>();
  private killReason?: RunError;
  private leaseDeadline = Infinity;
  private lapse?: Alarm;
  private lastSeat = 0;
  private lastJob = 0;

  constructor(private readonly options: SupervisedRunnerOptions) {
    const { logger, heapMb, single } = options;
    this.single = single;
    this.marks = single ? undefined : StartMarks.open();
    const report = (report: Report): void => this.receive(report);
    this.process = new RunnerProcess({ logger, heapMb, marksFd: this.marks?.fd, report });
    this.finished = this.process.exited.then((exit) => this.settle(exit));
  }

  open(plugin: Plugin, setup: Pick<SeatSetup, 'limits' | 'loadTimeoutMs'>): Seat {
    const id = ++this.lastSeat;
    const { name, graceMs } = plugin.spec;
    const isolation = this.single ? 'process' : plugin.spec.isolation;
    this.process.send(['open', { ...setup, seat: id, task: name, code: plugin.code, isolation, graceMs }]);
    return { id, runner: this, plugin, jobs: 0, warm: false, stalled: false, idleSince: 0 };
  }

  close(seat: Seat): void {
    this.process.send(['close', seat.id]);
  }

  run(seat: Seat, assignment: Assignment, listener: AttemptListener, queued: boolean): Ticket {
    const { runId, attempt, input, secrets, saved, timeoutMs, trace } = assignment;
    const id = ++this.lastJob;
    const logBytes = assignment.logBytes || undefined;
    const marked = (queued && this.marks !== undefined) || undefined;
    const job: Job = { id, runId, attempt, input, secrets, saved, timeoutMs, logBytes, trace, marked };
    const ticket = { assignment, listener, seat, id, queued };
    this.tickets.set(id, ticket);
    this.process.send(['run', seat.id, job]);
    return ticket;
  }

  cancel(ticket: Ticket): void {
    ticket.cancelled = true;
    this.process.send(['cancel', ticket.seat.id, ticket.id]);
  }

  /** A frozen runner cannot kill itself, and once its runs may have been taken over, no renewal must let it go on. */
  leaseUntil(deadline: number): void {
    if (deadline === this.leaseDeadline || monotonicMs() >= this.leaseDeadline) return;
    this.leaseDeadline = deadline;
    this.lapse?.cancel();
    this.lapse = new Alarm(deadline + LAPSE_MS, () => this.process.kill());
    this.process.send(['lease', Math.min(deadline, Number.MAX_SAFE_INTEGER)]);
  }

  /** Lets it send its last log lines, and say which jobs never started, before it dies. */
  quit(reason: string): void {
    this.killReason ??= killedBecause(reason);
    this.process.send(['quit', reason]);
    const patience = setTimeout(() => this.process.kill(), QUIT_MS);
    void this.finished.then(() => clearTimeout(patience));
  }

  private receive(report: Report): void {
    if (report[0] === 'dying') {
      this.killReason = report[1];
      for (const [id, outcome] of report[2]) this.verdicts.set(id, outcome);
      return;
    }
    const ticket = typeof report[1] === 'number' ? this.tickets.get(report[1]) : undefined;
    if (!ticket) return;
    switch (report[0]) {
      case 'log':
        ticket.listener.log(report[2]);
        break;
      case 'progress':
        ticket.listener.progress(report[2]);
        break;
      case 'save':
        void ticket.listener
          .save(report[2])
          .then((answer) => this.process.send(['saved', ticket.seat.id, ticket.id, answer]));
        break;
      case 'end':
        if (this.single) {
          this.verdicts.set(ticket.id, report[2]);
          this.process.kill();
        } else {
          this.tickets.delete(ticket.id);
          this.options.end(ticket, report[2], report[3]);
        }
    }
  }

  private settle(exit: Exit): void {
    this.lapse?.cancel();
    const tickets = [...this.tickets.values()];
    this.tickets.clear();
    for (const { id, seat, queued } of tickets) {
      const neverStarted = queued && this.marks !== undefined && id > this.marks.lastStarted(seat.id);
      if (neverStarted && !this.verdicts.has(id)) this.verdicts.set(id, UNSTARTED);
    }
    this.marks?.close();
    const fate = this.fateOf(exit, tickets.filter(({ id }) => !this.verdicts.has(id)).length);
    this.options.gone(this);
    for (const ticket of tickets) this.options.end(ticket, this.verdicts.get(ticket.id) ?? fate);
  }

  private fateOf({ how, outOfMemory }: Exit, running: number): Outcome {
    const reason = this.killReason ?? (monotonicMs() >= this.leaseDeadline ? killedBecause(LEASE_LAPSED) : undefined);
    if (reason) return { kind: 'lost', error: reason };
    if (outOfMemory && running === 1) return failed(OUT_OF_MEMORY);
    const message = `The runner process ${outOfMemory ? 'ran out of memory' : how}`;
    if (running > 0 || !this.single) this.options.logger.warn({ running }, message);
    return { kind: 'crashed', error: { name: 'CrashError', message } };
  }
}
