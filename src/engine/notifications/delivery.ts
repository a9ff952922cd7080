/**
 * Delivers to one endpoint, one message at a time, outside any transaction.
 *
 * It follows the audit trail from the endpoint's stored position, and stores the position only after the endpoint has
 * answered. So a crash repeats the last few messages and loses none. A message that fails is set aside and tried again
 * with a growing delay, while later ones go ahead. Once too many are set aside, the rest wait in the trail itself.
 */
import type { AuditEvent } from '../../model/audit.js';
import { SYSTEM } from '../../model/caller.js';
import { messageOf } from '../../model/errors.js';
import type { Endpoint, Failure } from '../../notify/contract.js';
import { sleep } from '../clock.js';
import type { EngineOptions } from '../options.js';
import type { CommitLoop } from '../transaction/commit-loop.js';
import type { Feed } from '../watching/feed.js';
import { messageFor, nextEvents } from './messages.js';
import { isLive, loadPositions, type Position, type Retry, writePositions } from './positions.js';

const POLL_MS = 200;
const FIRST_RETRY_MS = 4000;
const LONGEST_RETRY_MS = 10 * 60_000;
const MAX_RETRIES = 100;
const GIVE_UP_MS = 3 * 24 * 3_600_000;
/** A stream of messages stores its position this often, which bounds what a crash repeats. */
const SAVE_MS = 1000;
/** A position that has only passed over events is stored this seldom, since passing over them again is harmless. */
const IDLE_SAVE_MS = 30_000;

export interface DeliveryParts {
  readonly options: EngineOptions;
  readonly node: string;
  readonly commits: CommitLoop;
  readonly feed: Feed;
}

export class Delivery {
  /** Events that have been read and not dealt with, and how far the trail has been read. */
  private unread: { events: AuditEvent[]; through: number };
  /** When each retry is due, and the count of delivered messages at its last attempt. After a takeover all are due. */
  private readonly schedule = new Map<number, { readonly dueAt: number; readonly delivered: number }>();
  private readonly dropped: number[] = [];
  private pausedUntil = 0;
  private saved: Position;
  private savedAt = Number.NEGATIVE_INFINITY;

  constructor(
    private readonly parts: DeliveryParts,
    private readonly endpoint: Endpoint,
    private position: Position,
  ) {
    this.saved = position;
    this.unread = { events: [], through: position.after };
  }

  /** Resolves once `stop` has fired, or another node has taken the endpoint over. `abort` ends an attempt early. */
  async run(stop: AbortSignal, abort: AbortSignal): Promise<void> {
    const { options, commits, feed, node } = this.parts;
    const { clock, logger } = options;
    for (let busy = true; (busy ? !stop.aborted : await sleep(clock, POLL_MS, stop)) && isLive(feed.head, node); ) {
      try {
        // A node that is cut off from the store would not know that it has lost the endpoint.
        busy = !commits.failure && (await this.step(abort));
        if (this.isSaveDue(busy) && !(await this.save())) return;
      } catch (error) {
        busy = false;
        if (commits.failure || stop.aborted) continue;
        logger.warn({ endpoint: this.endpoint.name }, `notifications are held back: ${messageOf(error)}`);
        await sleep(clock, FIRST_RETRY_MS, stop);
      }
    }
    if (this.position !== this.saved) await this.save().catch(() => {});
  }

  /** Makes one attempt, or reads on in the trail. Resolves to false if there is nothing to do for now. */
  private async step(abort: AbortSignal): Promise<boolean> {
    const { store, clock } = this.parts.options;
    const { retries } = this.position;
    const now = clock.monotonicMs();
    if (now < this.pausedUntil) return false;
    const due = retries.filter(({ sequence }) => (this.schedule.get(sequence)?.dueAt ?? 0) <= now);
    // The one with the fewest attempts goes first, so that every message gets its first retry soon.
    const [retry] = due.sort((a, b) => a.attempts - b.attempts);
    if (retry) {
      const [event] = (await store.events({ after: retry.sequence - 1, before: retry.sequence + 1, limit: 1 })).entries;
      if (event) await this.attempt(event, abort, retry);
      else this.drop(retry);
      return true;
    }
    if (retries.length >= MAX_RETRIES) return false;
    const [event] = this.unread.events;
    const last = this.parts.feed.head.lastEvent.sequence;
    if (event) {
      if (await this.attempt(event, abort)) this.unread.events.shift();
    } else if (this.unread.through < last)
      this.unread = await nextEvents(store, this.endpoint, this.unread.through, last);
    else return false;
    const after = (this.unread.events[0]?.sequence ?? this.unread.through + 1) - 1;
    this.position = { ...this.position, after };
    return true;
  }

  /** Resolves to false if the attempt was aborted, and so counts for nothing. */
  private async attempt(event: AuditEvent, abort: AbortSignal, retry?: Retry): Promise<boolean> {
    const { store, logger } = this.parts.options;
    const message = await messageFor(store, this.parts.commits.quarantine.readable, this.endpoint, event);
    const failure = message && (await this.endpoint.send(message, abort));
    if (failure && abort.aborted) return false;
    if (failure) {
      this.setAside(retry ?? { sequence: event.sequence, attempts: 0, failingSince: this.timeOfDay() }, failure);
      return true;
    }
    if (retry) this.forget(retry);
    if (message) this.position = { ...this.position, delivered: this.position.delivered + 1 };
    if (retry && this.position.retries.length === 0)
      logger.info({ endpoint: this.endpoint.name }, 'notifications are delivered again');
    return true;
  }

  private setAside(retry: Retry, { error, pauseMs, gone }: Failure): void {
    const { clock, logger } = this.parts.options;
    const { retries, delivered, failedAttempts, lastError } = this.position;
    const { sequence, attempts } = retry;
    if (retries.length === 0 || error !== lastError) {
      logger.warn({ endpoint: this.endpoint.name, sequence }, `a notification was not delivered: ${error}`);
    }
    const others = retries.filter((other) => other.sequence !== sequence);
    const all = [...others, { ...retry, attempts: attempts + 1 }].sort((a, b) => a.sequence - b.sequence);
    this.position = { ...this.position, retries: all, failedAttempts: failedAttempts + 1, lastError: error };

    const now = clock.monotonicMs();
    const delayMs = Math.min(FIRST_RETRY_MS * 2 ** attempts, LONGEST_RETRY_MS) * (1 + Math.random() / 4);
    // An endpoint that may hang gets no other message meanwhile, which could keep this one from its first retry.
    if (pauseMs !== undefined) this.pausedUntil = now + Math.max(pauseMs, attempts === 0 ? delayMs : FIRST_RETRY_MS);
    if (gone) this.pausedUntil = Number.POSITIVE_INFINITY;
    // Only a message that a working endpoint keeps refusing is given up. One that is down loses nothing.
    const tookOthers = delivered > (this.schedule.get(sequence)?.delivered ?? delivered);
    this.schedule.set(sequence, { dueAt: now + delayMs, delivered });
    if (tookOthers && pauseMs === undefined && this.timeOfDay() - retry.failingSince > GIVE_UP_MS) this.drop(retry);
  }

  private drop(retry: Retry): void {
    this.parts.options.logger.error(
      { endpoint: this.endpoint.name, sequence: retry.sequence },
      'gave up a notification',
    );
    this.dropped.push(retry.sequence);
    this.forget(retry);
  }

  private forget({ sequence }: Retry): void {
    this.schedule.delete(sequence);
    this.position = { ...this.position, retries: this.position.retries.filter((retry) => retry.sequence !== sequence) };
  }

  /** The store's clock at the last commit, which for a first attempt is no earlier than its event. */
  private timeOfDay(): number {
    return this.parts.feed.head.at;
  }

  private isSaveDue(busy: boolean): boolean {
    const { position, saved } = this;
    const sinceMs = this.parts.options.clock.monotonicMs() - this.savedAt;
    const hasSent = position.delivered + position.failedAttempts > saved.delivered + saved.failedAttempts;
    if (hasSent || this.dropped.length > 0) return !busy || sinceMs >= SAVE_MS;
    return position !== saved && sinceMs >= IDLE_SAVE_MS;
  }

  /** Resolves to whether the endpoint is still this node's. */
  private async save(): Promise<boolean> {
    const { commits, node, options } = this.parts;
    const { name } = this.endpoint;
    const { position, dropped } = this;
    const isOwn = await commits.submit({
      async decide(tx) {
        const positions = await loadPositions(tx);
        const stored = positions.get(name);
        if (stored?.node !== node) return false;
        const lastDeliveredAt = position.delivered > stored.delivered ? tx.now : stored.lastDeliveredAt;
        writePositions(tx, positions.set(name, { ...position, lastDeliveredAt }));
        for (const sequence of dropped) {
          tx.audit(
            SYSTEM,
            { action: 'notify.drop', detail: `${name} never took the message of event ${sequence}` },
            {},
          );
        }
        return true;
      },
    });
    dropped.length = 0;
    this.saved = position;
    this.savedAt = options.clock.monotonicMs();
    return isOwn;
  }
}
