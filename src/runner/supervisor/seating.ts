import { availableParallelism } from 'node:os';
import type { Plan, Plugin } from '../contract.js';
import { MAX_JOBS_PER_SEAT } from '../protocol.js';
import { Pace } from './pace.js';
import type { Seat } from './supervised-runner.js';

const MAX_AHEAD = 1000;
/** The node cannot feed more threads than this with short runs. */
const AHEAD_THREADS = Math.min(availableParallelism(), 4);

/** The threads and jobs that one plugin has, or would have under a plan. */
interface Holding {
  threads: number;
  jobs: number;
}

/** Counts seats against the node's threads, and says where a run may go. */
export class Seating {
  /** In order of last use. */
  readonly seats = new Set<Seat>();
  private readonly paces = new WeakMap<Plugin, Pace>();
  /** Threads that the latest plan gave out, for runs that have not come yet. */
  private promised = new Map<Plugin, number>();
  /** The fewest threads held by a task that the latest plan had to refuse one. */
  private poorestRefused = Infinity;

  constructor(readonly max: number) {}

  get busy(): number {
    let busy = 0;
    for (const seat of this.seats) if (seat.jobs > 0) busy++;
    return busy;
  }

  /** Threads that are neither busy nor promised. */
  get spare(): number {
    let spare = this.max - this.busy;
    for (const count of this.promised.values()) spare -= count;
    return spare;
  }

  pace(plugin: Plugin): Pace {
    const pace = this.paces.get(plugin) ?? new Pace();
    this.paces.set(plugin, pace);
    return pace;
  }

  plan(): Plan {
    let free = this.max - this.busy;
    let refusedBefore: number | undefined;
    const promised = new Map<Plugin, number>();
    const holdings = new Map<Plugin, Holding>();
    const holdingOf = (plugin: Plugin): Holding => {
      const holding = holdings.get(plugin) ?? this.holding(plugin);
      holdings.set(plugin, holding);
      return holding;
    };
    const fitsShared = (plugin: Plugin, { jobs, threads }: Holding): boolean =>
      plugin.spec.isolation === 'shared' && jobs < threads * MAX_JOBS_PER_SEAT;

    const take: Plan['take'] = (plugin, { alone, ahead }) => {
      if (refusedBefore === undefined) {
        refusedBefore = this.poorestRefused;
        this.poorestRefused = Infinity;
        this.promised = promised;
      }
      const holding = holdingOf(plugin);
      const apart = needsOwnRunner(plugin, alone);
      let fits = !apart && fitsShared(plugin, holding);
      if (!apart && ahead && this.mayQueue(plugin, holding, free)) {
        // A line that is always topped up would never give its thread to a task that has fewer.
        const owesThread = holding.threads > Math.min(refusedBefore, this.poorestRefused) && !promised.has(plugin);
        if (holding.jobs >= MAX_AHEAD || owesThread) return false;
        fits = true;
      }
      if (!fits) {
        if (free <= 0) {
          this.poorestRefused = Math.min(this.poorestRefused, holding.threads);
          return false;
        }
        free--;
        promised.set(plugin, (promised.get(plugin) ?? 0) + 1);
        if (apart) return true;
        holding.threads++;
      }
      holding.jobs++;
      return true;
    };
    const needsThread: Plan['needsThread'] = (plugin, alone) => {
      const holding = holdingOf(plugin);
      return needsOwnRunner(plugin, alone) || !(fitsShared(plugin, holding) || this.mayQueue(plugin, holding, free));
    };
    return { take, needsThread };
  }

  /** Uses up one of the threads that the plan gave this plugin, if it has one left. */
  redeem(plugin: Plugin): boolean {
    const count = this.promised.get(plugin) ?? 0;
    if (count > 0) this.promised.set(plugin, count - 1);
    return count > 0;
  }

  /** A busy seat on which one more run of the plugin may go. */
  seatToJoin(plugin: Plugin): Seat | undefined {
    const shared = plugin.spec.isolation === 'shared';
    if (!shared && !this.mayQueue(plugin, this.holding(plugin), this.spare)) return undefined;
    let best: Seat | undefined;
    for (const seat of this.seats) {
      if (!isJoinable(seat, plugin) || seat.jobs >= (shared ? MAX_JOBS_PER_SEAT : MAX_AHEAD)) continue;
      if (!best || (seat.warm === best.warm ? seat.jobs < best.jobs : seat.warm)) best = seat;
    }
    return best;
  }

  /** The idle seat that was used last, of one plugin. */
  warmSeat(plugin: Plugin): Seat | undefined {
    return this.idleSeats().findLast((seat) => seat.plugin === plugin);
  }

  idleSeats(): Seat[] {
    return [...this.seats].filter((seat) => seat.jobs === 0);
  }

  private mayQueue(plugin: Plugin, { threads }: Holding, free: number): boolean {
    if (plugin.spec.isolation !== 'thread' || threads === 0) return false;
    return (threads >= AHEAD_THREADS || free <= 0) && this.pace(plugin).short;
  }

  private holding(plugin: Plugin): Holding {
    const holding = { threads: 0, jobs: 0 };
    for (const seat of this.seats) {
      if (!isJoinable(seat, plugin)) continue;
      holding.threads++;
      holding.jobs += seat.jobs;
    }
    return holding;
  }
}

export function needsOwnRunner(plugin: Plugin, alone: boolean): boolean {
  return alone || plugin.spec.isolation === 'process';
}

function isJoinable(seat: Seat, plugin: Plugin): boolean {
  return seat.plugin === plugin && seat.jobs > 0 && !seat.runner.single && !seat.stalled;
}
