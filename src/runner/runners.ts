import type { Logger } from 'pino';
import { monotonicMs } from '../model/clock.js';
import type { Limits } from '../model/limits.js';
import type { Assignment, AttemptListener, Outcome, Plan, Plugin, Runners } from './contract.js';
import { CANCELLED, UNSTARTED } from './outcomes.js';
import { needsOwnRunner, Seating } from './supervisor/seating.js';
import { type Seat, SupervisedRunner, type Ticket } from './supervisor/supervised-runner.js';

export interface RunnersOptions {
  readonly threads: number;
  readonly limits: Limits;
  readonly logger: Logger;
  /** How long a plugin may take to load in a new thread. */
  readonly loadTimeoutMs?: number;
  /** How long a thread with nothing to do stays warm. */
  readonly idleMs?: number;
}

export function createRunners(options: RunnersOptions): Runners {
  return new Supervisor(options);
}

/** Places each attempt in a seat, and starts and ends the runners that hold the seats. */
class Supervisor implements Runners {
  private readonly seating: Seating;
  private readonly runners = new Set<SupervisedRunner>();
  /** The runner of every attempt that does not need its own. */
  private common?: SupervisedRunner;
  private readonly tickets = new Map<string, Ticket>();
  private readonly sweeper: NodeJS.Timeout;
  private leaseDeadline = Infinity;
  private closed = false;

  constructor(private readonly options: RunnersOptions) {
    const { threads, idleMs = 60_000 } = options;
    this.seating = new Seating(threads);
    this.sweeper = setInterval(() => this.sweep(monotonicMs() - idleMs), idleMs / 4).unref();
  }

  get threads(): Runners['threads'] {
    return { busy: this.seating.busy, max: this.seating.max };
  }

  plan(): Plan {
    return this.seating.plan();
  }

  start(assignment: Assignment, listener: AttemptListener): void {
    if (!this.mayStart || !this.place(assignment, listener)) queueMicrotask(() => listener.end(UNSTARTED));
  }

  cancel(runId: string): void {
    const ticket = this.tickets.get(runId);
    ticket?.seat.runner.cancel(ticket);
  }

  leaseUntil(deadline: number): void {
    this.leaseDeadline = deadline;
    for (const runner of this.runners) runner.leaseUntil(deadline);
  }

  async close(): Promise<void> {
    this.closed = true;
    clearInterval(this.sweeper);
    for (const runner of this.runners) runner.quit('its node shut down');
    await Promise.all([...this.runners].map((runner) => runner.finished));
  }

  private get mayStart(): boolean {
    return !this.closed && monotonicMs() < this.leaseDeadline;
  }

  private place(assignment: Assignment, listener: AttemptListener): boolean {
    const { plugin, alone } = assignment;
    const promised = this.seating.redeem(plugin) && this.seating.busy < this.seating.max;
    const joins = !needsOwnRunner(plugin, alone) && (!promised || plugin.spec.isolation === 'shared');
    const joined = joins ? this.seating.seatToJoin(plugin) : undefined;
    if (!joined && this.seating.busy >= this.seating.max) return false;
    this.send(joined ?? this.takeSeat(assignment), assignment, listener);
    return true;
  }

  private send(seat: Seat, assignment: Assignment, listener: AttemptListener): void {
    const queued = seat.jobs++ > 0 && seat.plugin.spec.isolation === 'thread';
    this.tickets.set(assignment.runId, seat.runner.run(seat, assignment, listener, queued));
  }

  private takeSeat({ plugin, alone }: Assignment): Seat {
    const { seating } = this;
    const single = needsOwnRunner(plugin, alone);
    const warm = single ? undefined : seating.warmSeat(plugin);
    if (warm) return warm;
    for (const idle of seating.idleSeats()) if (isOtherVersion(idle, plugin)) this.closeSeat(idle);
    const [oldest] = seating.seats.size < seating.max ? [] : seating.idleSeats();
    if (oldest) this.closeSeat(oldest);
    if (!single) this.common ??= this.spawn(false);
    const runner = !single && this.common ? this.common : this.spawn(true, plugin.spec.memoryMb);
    const seat = runner.open(plugin, {
      limits: this.options.limits,
      loadTimeoutMs: this.options.loadTimeoutMs ?? 30_000,
    });
    seating.seats.add(seat);
    return seat;
  }

  private spawn(single: boolean, heapMb?: number): SupervisedRunner {
    const runner = new SupervisedRunner({
      logger: this.options.logger,
      single,
      heapMb,
      end: (ticket, outcome, tookMs) => this.end(ticket, outcome, tookMs),
      gone: (gone) => this.forget(gone),
    });
    runner.leaseUntil(this.leaseDeadline);
    this.runners.add(runner);
    return runner;
  }

  private end(ticket: Ticket, outcome: Outcome, tookMs?: number): void {
    const { seat, assignment, listener } = ticket;
    if (this.tickets.get(assignment.runId) === ticket) this.tickets.delete(assignment.runId);
    const pace = this.seating.pace(seat.plugin);
    const returned = outcome.kind === 'unstarted';
    if (tookMs === undefined) pace.forget();
    else pace.record(tookMs);
    seat.warm = tookMs !== undefined;
    seat.stalled = returned && ticket.queued;
    if (--seat.jobs === 0) this.rest(seat);

    if (returned && ticket.cancelled) listener.end(CANCELLED);
    else if (returned && ticket.queued && this.mayStart && this.seating.spare > 0) {
      this.send(this.takeSeat(assignment), assignment, listener);
    } else listener.end(outcome);
  }

  private rest(seat: Seat): void {
    const { seats } = this.seating;
    seat.stalled = false;
    seat.idleSince = monotonicMs();
    if (!seats.delete(seat)) return;
    const outdated = [...seats].some((other) => other.id > seat.id && isOtherVersion(other, seat.plugin));
    if (outdated) seat.runner.close(seat);
    else seats.add(seat);
  }

  private closeSeat(seat: Seat): void {
    this.seating.seats.delete(seat);
    seat.runner.close(seat);
  }

  private sweep(idleBefore: number): void {
    for (const seat of this.seating.idleSeats()) if (seat.idleSince <= idleBefore) this.closeSeat(seat);
    if ([...this.seating.seats].some((seat) => seat.runner === this.common)) return;
    this.common?.quit('it was idle');
    this.common = undefined;
  }

  private forget(runner: SupervisedRunner): void {
    this.runners.delete(runner);
    if (this.common === runner) this.common = undefined;
    for (const seat of this.seating.seats) if (seat.runner === runner) this.seating.seats.delete(seat);
  }
}

function isOtherVersion(seat: Seat, plugin: Plugin): boolean {
  return seat.plugin !== plugin && seat.plugin.spec.name === plugin.spec.name;
}
