import type { Piscina } from 'piscina';
import { monotonicMs } from '../../model/clock.js';
import { messageOf } from '../../model/errors.js';
import { Alarm } from '../alarm.js';
import { killedBecause, LEASE_LAPSED } from '../outcomes.js';
import { killRunner } from '../process-tree.js';
import type { Command, Source } from '../protocol.js';
import { PoolThread } from './pool-thread.js';
import { Seat, type SeatHost } from './seat.js';
import { Uplink } from './uplink.js';

const LAST_WORDS_MS = 500;

/** The main thread of a runner process. It runs no plugin code, so its timers hold whatever the threads do. */
export class Runner implements SeatHost {
  readonly uplink = new Uplink();
  private readonly seats = new Map<number, Seat>();
  private leaseDeadline = Infinity;
  private lease?: Alarm;
  private dying = false;

  constructor(readonly pool: Piscina) {}

  obey(commands: readonly Command[]): void {
    if (this.dying) return;
    for (const command of commands) this.apply(command);
    // After a freeze, a message can be heard before the timer that is overdue.
    if (monotonicMs() >= this.leaseDeadline) this.lapse();
    if (!this.dying) for (const seat of this.seats.values()) seat.advance();
  }

  die(reason: string): void {
    if (this.dying) return;
    this.dying = true;
    const outcomes = [...this.seats.values()].flatMap((seat) => seat.abandon());
    this.uplink.send(['dying', killedBecause(reason), outcomes]);
    this.uplink.flush(() => killRunner(process.pid));
    setTimeout(() => killRunner(process.pid), LAST_WORDS_MS);
  }

  private apply(command: Command): void {
    switch (command[0]) {
      case 'open':
        this.seats.set(command[1].seat, new Seat(command[1], this));
        break;
      case 'close':
        this.seats.get(command[1])?.retire();
        this.seats.delete(command[1]);
        break;
      case 'run':
        this.seats.get(command[1])?.add(command[2]);
        break;
      case 'cancel':
        this.seats.get(command[1])?.cancel(command[2]);
        break;
      case 'saved':
        this.seats.get(command[1])?.answerSave(command[2], command[3]);
        break;
      case 'inspect':
        this.inspect(command[1]);
        break;
      case 'lease':
        this.leaseDeadline = command[1];
        this.lease?.cancel();
        this.lease = new Alarm(command[1], () => this.lapse());
        break;
      case 'ping':
        this.uplink.send(['pong']);
        break;
      case 'quit':
        this.die(command[1]);
    }
  }

  /** Another node may be about to take these runs over, so this does not wait for a frozen node to listen. */
  private lapse(): void {
    this.die(LEASE_LAPSED);
    killRunner(process.pid);
  }

  private inspect(sources: readonly Source[]): void {
    new PoolThread(this.pool, ['inspect', sources], {
      report: (report) => {
        if (report[0] !== 'inspecting' && report[0] !== 'inspected' && report[0] !== 'stray') return;
        this.uplink.send(report);
      },
      exit: (error) => {
        this.uplink.send(['dying', { name: 'CrashError', message: messageOf(error) }, []]);
        this.uplink.flush(() => killRunner(process.pid));
      },
      stuck: () => killRunner(process.pid),
    });
  }
}
