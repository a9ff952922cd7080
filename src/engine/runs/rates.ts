/**
 * A rate is a sliding window: no period has more starts and throttled units than the limit. The window is a short list
 * of when units were taken, kept in the store, so it holds across nodes. Units that are taken within a hundredth of the
 * period share an entry, which bears the later time.
 *
 * A task whose window is full notes when it will have room. Where the rate has a key, the runs of a full key move to a
 * queue of their own until then, so that they hold up no other key.
 */
import type { Run } from '../../model/run.js';
import type { Rate, TaskSpec } from '../../model/task-spec.js';
import { rateQueue } from '../transaction/tallies.js';
import type { Transaction } from '../transaction/transaction.js';

const ENTRIES_PER_PERIOD = 100;
const MOVES_PER_COMMIT = 500;
/** A task's record lists its full keys. Beyond this many, each further run is delayed by itself. */
const MAX_LISTED_KEYS = 200;
/** Such a run is looked at again after this long at the latest, because the rate may have been raised. */
const RECHECK_MS = 60_000;

interface StoredWindow {
  /** The longest period of the tasks that share it. */
  readonly keepMs: number;
  readonly entries: readonly (readonly [steadyTime: number, units: number])[];
}

export class RateWindow {
  constructor(
    private readonly tx: Transaction,
    private readonly storeKey: string,
    private readonly rate: Rate,
  ) {}

  get available(): number {
    return this.current().reduce((left, [, units]) => left - units, this.rate.limit);
  }

  /** The steady time from which that many units fit. More than the limit fit only an empty window. */
  fitsAt(units: number): number {
    let missing = Math.min(units, this.rate.limit) - this.available;
    let at = this.tx.steady;
    for (const [time, taken] of this.current()) {
      if (missing <= 0) break;
      missing -= taken;
      at = time + this.rate.perMs;
    }
    return Math.ceil(at);
  }

  /** False, with nothing taken, if they do not fit now. */
  take(units: number): boolean {
    const { tx, rate } = this;
    if (this.fitsAt(units) > tx.steady) return false;
    const stored = this.stored();
    const keepMs = Math.max(stored.keepMs, rate.perMs);
    const entries = stored.entries.filter(([time]) => time + keepMs > tx.steady);
    // More than the limit at once fills the window for as many periods as it is worth.
    const time = tx.steady + Math.max(0, units / rate.limit - 1) * rate.perMs;
    const slotOf = (at: number): number => Math.floor((at * ENTRIES_PER_PERIOD) / rate.perMs);
    const last = entries.at(-1);
    const shared = last && slotOf(last[0]) === slotOf(time) ? entries.pop()?.[1] : undefined;
    entries.push([time, units + (shared ?? 0)]);
    tx.writeMetadata(this.storeKey, JSON.stringify({ keepMs, entries }), Math.ceil(time + keepMs));
    return true;
  }

  private stored(): StoredWindow {
    const text = this.tx.loadedMetadata(this.storeKey);
    return text === undefined ? { keepMs: 0, entries: [] } : JSON.parse(text);
  }

  private current(): StoredWindow['entries'] {
    return this.stored().entries.filter(([time]) => time + this.rate.perMs > this.tx.steady);
  }
}

/** A task's rate as one transaction sees it. */
export class RateLimit {
  private readonly task: string;

  constructor(
    private readonly tx: Transaction,
    policy: TaskSpec,
    readonly rate: Rate,
  ) {
    this.task = policy.name;
  }

  static of(tx: Transaction, policy: TaskSpec): RateLimit | undefined {
    return policy.rate && new RateLimit(tx, policy, policy.rate);
  }

  keyOf(run: Run): string {
    return this.rate.key === undefined ? '' : (run.rateKey ?? 'none');
  }

  load(keys: readonly string[]): Promise<void> {
    return this.tx.loadMetadata(keys.map((key) => this.storeKey(key)));
  }

  /** The key must be loaded. */
  window(key: string): RateWindow {
    return new RateWindow(this.tx, this.storeKey(key), this.rate);
  }

  /** Holds a run back while its key's window is full. A run of a rate with no key stays where it is. */
  holdBack(run: Run): void {
    const { tx, task } = this;
    const key = this.keyOf(run);
    const until = this.window(key).fitsAt(1);
    const { throttled = {} } = tx.task(task);
    if (key !== '') tx.continueAtOnce();
    if (throttled[key] === undefined) {
      if (Object.keys(throttled).length >= MAX_LISTED_KEYS) {
        tx.amend(run, { readyQueue: undefined, notBefore: Math.min(until, tx.steady + RECHECK_MS), throttled: true });
        return;
      }
      Object.assign(tx.editTask(task), {
        throttled: { ...throttled, [key]: until },
        throttledBy: signatureOf(this.rate),
      });
      tx.continueAt(until);
    }
    if (key !== '') tx.amend(run, { readyQueue: rateQueue(task, key) });
  }

  private storeKey(key: string): string {
    const { name } = this.rate;
    return `rate ${name === undefined ? `task ${this.task}` : `name ${name}`} ${key}`;
  }
}

/** Returns held-back runs to the ready queue, as far as their windows have room, or the rate has changed. */
export async function releaseThrottled(tx: Transaction, policy: TaskSpec): Promise<void> {
  const { name, rate } = policy;
  const { throttled = {}, throttledBy } = tx.task(name);
  const signature = signatureOf(rate);
  const due = Object.keys(throttled).filter((key) => throttledBy !== signature || (throttled[key] ?? 0) <= tx.steady);
  const left = { ...throttled };
  const limit = RateLimit.of(tx, policy);
  await limit?.load(due);
  for (const key of due) {
    const window = limit?.window(key);
    const room = Math.min(Math.max(0, Math.floor(window?.available ?? MOVES_PER_COMMIT)), MOVES_PER_COMMIT);
    const runs = key === '' ? [] : await tx.runs.readyQueue(rateQueue(name, key), room + 1);
    for (const run of runs.slice(0, room)) tx.amend(run, { readyQueue: name });
    // Those that were released take units only as they start, so the rest wait about as long as those are worth.
    const worthMs = rate ? (Math.min(room, runs.length) * rate.perMs) / rate.limit : 0;
    if (runs.length <= room && (key === '' || runs.length === 0)) delete left[key];
    else left[key] = Math.max(window?.fitsAt(1) ?? 0, tx.steady + (runs.length > room ? Math.ceil(worthMs) : 0));
  }
  if (due.length > 0) {
    const isEmpty = Object.keys(left).length === 0;
    Object.assign(tx.editTask(name), { throttled: isEmpty ? undefined : left, throttledBy: signature });
  }
  for (const until of Object.values(left)) tx.continueAt(until);
}

function signatureOf(rate: Rate | undefined): string {
  return rate ? `${rate.limit}/${rate.perMs}` : '';
}
