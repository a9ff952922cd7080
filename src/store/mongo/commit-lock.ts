/**
 * The commit lock lets nodes open their transactions one at a time, in the order in which they asked. It is advisory:
 * the journal's compare-and-set decides every commit, and the lock only saves nodes from deciding ones that would lose.
 *
 * It is one document with a holder, a waiting list, and a version that rises whenever the lock changes hands. It holds
 * no expiry time, because MongoDB's clock may step. A waiter measures on its own monotonic clock how long the version
 * stays the same, and then evicts whoever is in the way: a holder that has overstayed, or a first waiter that has
 * stopped asking. The eviction names that version, so it happens once however many waiters ask for it.
 *
 * The same document announces the last commit that is wholly copied, so releasing and announcing are one write.
 */
import { setTimeout as sleep } from 'node:timers/promises';
import type { Collection, Document } from 'mongodb';
import { monotonicMs } from '../../model/clock.js';
import { EMPTY_HEAD, type Head } from '../../model/head.js';
import type { Connection } from './connection.js';
import type { Stored } from './schema.js';

const LOCK = { _id: 'lock' };
/** Where format 1 announces its commits. */
export const FORMAT_1_LOCK = { _id: 'turn' };
/** Nothing here needs to survive a crash or a failover. */
const UNJOURNALED = { writeConcern: { w: 1, journal: false } };

const HOLD_MS = 1000;
const LONGEST_HOLD_MS = 4000;
/** The first waiter loses its place if it leaves the lock free for this long. */
const PLACE_MS = 250;
/** After this long a waiter takes the lock regardless, which at worst costs someone a commit to decide again. */
const LONGEST_WAIT_MS = 5000;
const LONGEST_POLL_MS = 15;

export interface Grant {
  /** The database's clock when the lock was granted. */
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
  const options = { projection: { head: 1 } };
  const lock = (await journal.findOne(LOCK, options)) ?? (await journal.findOne(FORMAT_1_LOCK, options));
  return lock?.head ? JSON.parse(lock.head) : EMPTY_HEAD;
}

/** Records that a commit is wholly copied, and leaves the lock as it is. */
export async function announceCopied(journal: Collection<Stored>, head: Head): Promise<void> {
  await journal.updateOne(LOCK, [{ $set: announcement(head) }], { upsert: true });
}

export class CommitLock {
  #ticket = 0;
  #holdMs = HOLD_MS;
  #grantedAt = 0;

  constructor(
    private readonly connection: Connection,
    private readonly me: string,
  ) {}

  async acquire(): Promise<Grant> {
    const { journal } = this.connection.collections;
    const options = { ...UNJOURNALED, upsert: true, returnDocument: 'after', projection: { head: 0 } } as const;
    const ticket = ++this.#ticket;
    const start = monotonicMs();
    let seen = { version: -1, overdueAt: Number.POSITIVE_INFINITY };
    for (let asked = 1; ; asked++) {
      const askedAt = monotonicMs();
      const update = [
        ...(askedAt >= seen.overdueAt ? [eviction(seen.version)] : []),
        this.#request(ticket, askedAt - start > LONGEST_WAIT_MS),
      ];
      const lock = await this.connection.bounded(journal.findOneAndUpdate(LOCK, update, options));
      if (lock?.holder?.node === this.me && lock.holder.ticket === ticket) {
        this.#grantedAt = monotonicMs();
        return { at: lock.holder.since.getTime(), askedAt, copied: lock.copied ?? 0, waited: asked > 1 };
      }
      if (lock?.version !== seen.version) {
        seen = { version: lock?.version, overdueAt: monotonicMs() + (lock?.holder?.holdMs ?? PLACE_MS) };
      }
      await sleep(Math.min(asked, LONGEST_POLL_MS));
    }
  }

  /** Milliseconds since the lock was granted, or a little less. */
  get heldMs(): number {
    return monotonicMs() - this.#grantedAt;
  }

  /** Also announces the commit that the transaction made, if any. */
  async release(head?: Head): Promise<void> {
    if (head && this.heldMs < HOLD_MS / 2) this.#holdMs = HOLD_MS;
    // The ticket keeps a message that arrives late from releasing this node's next grant.
    const mine = { $and: [{ $eq: ['$holder.node', this.me] }, { $eq: ['$holder.ticket', this.#ticket] }] };
    const fields = {
      ...(head && announcement(head)),
      holder: { $cond: [mine, null, '$holder'] },
      version: risesIf(mine),
    };
    await this.connection.collections.journal.updateOne(LOCK, [{ $set: fields }], UNJOURNALED);
  }

  /** A node that is too slow for the usual hold would otherwise lose every commit to a quicker one. */
  noteLoss(): void {
    if (this.heldMs > this.#holdMs / 2) this.#holdMs = Math.min(2 * this.#holdMs, LONGEST_HOLD_MS);
  }

  /** Takes the lock if it is free and this node is first, and otherwise joins the list. Asking again writes nothing. */
  #request(ticket: number, regardless: boolean): Document {
    const free = { $eq: [{ $ifNull: ['$holder.node', this.me] }, this.me] };
    const first = { $eq: [{ $ifNull: [{ $arrayElemAt: [WAITING, 0] }, this.me] }, this.me] };
    const granted = regardless || { $and: [free, first] };
    const holder = { node: this.me, ticket, since: '$$NOW', holdMs: this.#holdMs };
    const others = { $filter: { input: WAITING, cond: { $ne: ['$$this', this.me] } } };
    const joined = { $cond: [{ $in: [this.me, WAITING] }, WAITING, { $concatArrays: [WAITING, [this.me]] }] };
    return {
      $set: {
        holder: { $cond: [granted, holder, '$holder'] },
        waiting: { $cond: [granted, others, joined] },
        version: risesIf(granted),
      },
    };
  }
}

const WAITING = { $ifNull: ['$waiting', []] };

/** Removes the holder or, where there is none, the first waiter, unless the lock has changed hands since `version`. */
function eviction(version: number): Document {
  const unchanged = { $eq: ['$version', version] };
  const rest = { $slice: [WAITING, 1, { $add: [{ $size: WAITING }, 1] }] };
  return {
    $set: {
      holder: { $cond: [unchanged, null, '$holder'] },
      waiting: { $cond: [{ $and: [unchanged, { $not: ['$holder'] }] }, rest, WAITING] },
      version: risesIf(unchanged),
    },
  };
}

function risesIf(condition: Document | boolean): Document {
  return { $add: [{ $ifNull: ['$version', 0] }, { $cond: [condition, 1, 0] }] };
}

function announcement(head: Head): Document {
  return {
    head: { $cond: [{ $lt: ['$copied', head.commit] }, { $literal: JSON.stringify(head) }, '$head'] },
    copied: { $max: ['$copied', head.commit] },
  };
}
