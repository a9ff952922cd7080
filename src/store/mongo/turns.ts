import { setTimeout as sleep } from 'node:timers/promises';
import type { Collection, Document } from 'mongodb';
import { monotonicMs } from '../../model/clock.js';
import { EMPTY_HEAD, type Head } from '../../model/head.js';
import { bounded } from './deadline.js';
import type { Stored } from './schema.js';

const TURN = { _id: 'turn' };
/** Nothing here needs to survive a crash or a failover. */
const UNJOURNALED = { writeConcern: { w: 1, journal: false } };

const HOLD_MS = 1000;
const LONGEST_HOLD_MS = 4000;
/** A waiter that stops asking loses its place after this long. */
const PLACE_MS = 500;
/** After this long a waiter takes its turn regardless, which at worst costs someone a commit to decide again. */
const PATIENCE_MS = 5000;
const LONGEST_POLL_MS = 15;

export interface Turn {
  /** The database's clock when the turn was given. */
  readonly at: number;
  /** When the request that got it was sent, on `monotonicMs`. */
  readonly askedAt: number;
  /** The number of the last commit that is known to be wholly copied. */
  readonly copied: number;
  /** Whether it had to be asked for more than once. */
  readonly waited: boolean;
}

/** The head of the last commit that is known to be wholly copied. */
export async function copiedHead(journal: Collection<Stored>): Promise<Head> {
  const turn = await journal.findOne(TURN, { projection: { head: 1 } });
  return turn?.head ? JSON.parse(turn.head) : EMPTY_HEAD;
}

/** An advisory, expiring lock with a waiting list. It only saves nodes from deciding commits that would lose. */
export class Turns {
  #ticket = 0;
  #holdMs = HOLD_MS;
  #takenAt = 0;

  constructor(
    private readonly journal: Collection<Stored>,
    private readonly me: string,
  ) {}

  async take(): Promise<Turn> {
    const ticket = ++this.#ticket;
    const start = performance.now();
    for (let asked = 1; ; asked++) {
      const update = this.#request(ticket, performance.now() - start > PATIENCE_MS);
      const options = {
        ...UNJOURNALED,
        upsert: true,
        returnDocument: 'after',
        projection: { head: 0, waiting: 0 },
      } as const;
      const askedAt = monotonicMs();
      const turn = await bounded(this.journal.findOneAndUpdate(TURN, update, options));
      if (turn?.holder?.node === this.me && turn.holder.ticket === ticket) {
        this.#takenAt = performance.now();
        return { at: turn.holder.since.getTime(), askedAt, copied: turn.copied ?? 0, waited: asked > 1 };
      }
      await sleep(Math.min(asked, LONGEST_POLL_MS));
    }
  }

  /** Milliseconds since the turn was given, or a little less. */
  get heldMs(): number {
    return performance.now() - this.#takenAt;
  }

  /** Records that a commit is wholly copied, and keeps the turn. */
  async announce(head: Head): Promise<void> {
    await this.#update(announcement(head));
  }

  /** Ends the turn, and records the commit that it made, if any. */
  async give(head?: Head): Promise<void> {
    if (head && this.heldMs < HOLD_MS / 2) this.#holdMs = HOLD_MS;
    // The ticket keeps a message that arrives late from ending this node's next turn.
    const mine = { $and: [{ $eq: ['$holder.node', this.me] }, { $eq: ['$holder.ticket', this.#ticket] }] };
    await this.#update({ ...(head && announcement(head)), holder: { $cond: [mine, null, '$holder'] } });
  }

  /** A node that is too slow for its turns would otherwise lose every commit to a quicker one. */
  noteLoss(): void {
    if (this.heldMs > this.#holdMs / 2) this.#holdMs = Math.min(2 * this.#holdMs, LONGEST_HOLD_MS);
  }

  async #update(fields: Document): Promise<void> {
    await this.journal.updateOne(TURN, [{ $set: fields }], UNJOURNALED);
  }

  /** Joins the list or keeps this node's place in it, and takes the turn if it is free and this node is first. */
  #request(ticket: number, regardless: boolean): Document[] {
    const live = { $filter: { input: { $ifNull: ['$waiting', []] }, cond: { $gt: ['$$this.until', '$$NOW'] } } };
    const place = { node: this.me, until: fromNow(PLACE_MS) };
    // Most polls thus change nothing, and cost the server no write.
    const ageing = { $and: [{ $eq: ['$$this.node', this.me] }, { $lt: ['$$this.until', fromNow(PLACE_MS * 0.8)] }] };
    const kept = { $map: { input: '$waiting', in: { $cond: [ageing, place, '$$this'] } } };
    const joined = { $cond: [{ $in: [this.me, '$waiting.node'] }, kept, { $concatArrays: ['$waiting', [place]] }] };

    const free = { $or: [{ $lte: ['$holder.until', '$$NOW'] }, { $eq: ['$holder.node', this.me] }] };
    const first = { $eq: [{ $ifNull: [{ $arrayElemAt: ['$waiting.node', 0] }, this.me] }, this.me] };
    const granted = regardless || { $and: [free, first] };
    const holder = { node: this.me, ticket, since: '$$NOW', until: fromNow(this.#holdMs) };
    const others = { $filter: { input: '$waiting', cond: { $ne: ['$$this.node', this.me] } } };
    return [
      { $set: { waiting: live } },
      { $set: { holder: { $cond: [granted, holder, '$holder'] }, waiting: { $cond: [granted, others, joined] } } },
    ];
  }
}

function announcement(head: Head): Document {
  return {
    head: { $cond: [{ $lt: ['$copied', head.commit] }, { $literal: JSON.stringify(head) }, '$head'] },
    copied: { $max: ['$copied', head.commit] },
  };
}

function fromNow(ms: number): Document {
  return { $add: ['$$NOW', ms] };
}
