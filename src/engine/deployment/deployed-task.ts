import type { CheckedInput } from '../../model/batch.js';
import { ServiceError } from '../../model/errors.js';
import type { JsonObject } from '../../model/json.js';
import type { LimitsOverride, TaskState } from '../../model/task.js';
import type { Rate, TaskSpec } from '../../model/task-spec.js';
import type { TaskVersion } from './task-version.js';

/** A task that at least one live node has loaded. During a rolling deploy it has several versions. */
export class DeployedTask {
  readonly name: string;
  readonly newest: TaskVersion;
  /** The newest version's options, made stricter wherever another live version is. */
  readonly policy: TaskSpec;
  /** Changes whenever the set of live versions does. */
  readonly signature: string;
  private overridden: { readonly override: LimitsOverride; readonly policy: TaskSpec } | undefined;

  /**
   * @param live Newest first.
   * @param known Also the last few versions that are gone.
   */
  constructor(
    readonly live: readonly [TaskVersion, ...TaskVersion[]],
    readonly known: readonly TaskVersion[],
  ) {
    [this.newest] = live;
    this.name = this.newest.spec.name;
    this.policy = live.map(({ publicSpec }) => publicSpec).reduce(stricter);
    this.signature = live.map(({ id }) => id).join();
  }

  /** The policy with an operator's override in place. */
  policyFor({ override }: TaskState): TaskSpec {
    if (!override) return this.policy;
    if (this.overridden?.override !== override) {
      const { concurrency, rate } = this.policy;
      const limits = {
        concurrency: override.concurrency ?? concurrency,
        rate: override.rate ? { ...rate, ...override.rate } : rate,
      };
      this.overridden = { override, policy: { ...this.policy, ...limits } };
    }
    return this.overridden.policy;
  }

  version(version: string | undefined): TaskVersion | undefined {
    return this.known.find(({ spec }) => spec.version === version);
  }

  isLive(version: string): boolean {
    return this.live.some(({ spec }) => spec.version === version);
  }

  /**
   * Checks an input against the newest live version that accepts it, so that every node gives it the same defaults.
   * If none does, it throws the newest one's refusal.
   */
  accept(value: JsonObject, path?: string): { readonly version: TaskVersion; readonly checked: CheckedInput } {
    let refusal: unknown;
    for (const version of this.live) {
      try {
        return { version, checked: version.checker.check(value, path) };
      } catch (error) {
        if (!(error instanceof ServiceError)) throw error;
        refusal ??= error;
      }
    }
    throw refusal;
  }
}

function stricter(a: TaskSpec, b: TaskSpec): TaskSpec {
  return {
    ...a,
    approval: a.approval || b.approval,
    dedup: a.dedup || b.dedup,
    dedupQueuedOnly: (a.dedupQueuedOnly || !a.dedup) && (b.dedupQueuedOnly || !b.dedup),
    rate: perMs(b.rate) < perMs(a.rate) ? b.rate : a.rate,
    idempotent: a.idempotent && b.idempotent,
    whenBusy: a.whenBusy === 'reject' ? a.whenBusy : b.whenBusy,
    concurrency: Math.min(a.concurrency, b.concurrency),
    // One limit for the whole task holds for every key that either version has.
    concurrencyKey: a.concurrencyKey === b.concurrencyKey ? a.concurrencyKey : undefined,
    maxQueued: Math.min(a.maxQueued, b.maxQueued),
  };
}

function perMs(rate: Rate | undefined): number {
  return rate ? rate.limit / rate.perMs : Number.POSITIVE_INFINITY;
}
