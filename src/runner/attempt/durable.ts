import { AsyncLocalStorage } from 'node:async_hooks';
import { monotonicMs } from '../../model/clock.js';
import type { SavedState } from '../../model/saved-state.js';
import { FinalError } from '../../plugin/final-error.js';
import type { CallEngine, Outcome } from '../contract.js';
import type { Rules } from '../protocol.js';
import { Checkpoints, park } from './checkpoints.js';
import { Files } from './files.js';
import { History } from './history.js';
import type { Mask } from './mask.js';
import { ObservedPromise } from './observed-promise.js';
import type { Level } from './scope.js';
import type { Sleeps } from './sleeps.js';
import { StoredWaits, type WaitKind } from './stored-waits.js';
import type { WorkflowHost } from './workflow.js';

/** Work outside `ctx` is only guessed at, and may never end, so it keeps a waiting run on its thread no longer than this. */
const OUTSIDE_WORK_MS = 60_000;

/** The step whose function the current code belongs to. */
const currentStep = new AsyncLocalStorage<{ readonly name: string; open: boolean }>();

/** The attempt, as the parts of it that reach the engine need it. */
export interface DurableHost {
  readonly rules: Rules;
  readonly mask: Mask;
  readonly sleeps: Sleeps;
  readonly call: CallEngine;
  log(level: Level, message: string): void;
  hasOutsideWork(): boolean;
  end(outcome: Outcome): void;
}

/** All that an attempt keeps in the store or asks of the engine. It is made on first use, since most short runs need none. */
export class Durable implements WorkflowHost {
  readonly rules: Rules;
  readonly mask: Mask;
  readonly checkpoints: Checkpoints;
  readonly files: Files;
  private readonly history: History;
  readonly waits: StoredWaits;
  private readonly sleeping = new Set<ObservedPromise<unknown>>();
  private callsUnderWay = 0;
  private lastActiveAt = 0;
  private closed = false;

  constructor(
    saved: SavedState | undefined,
    private readonly host: DurableHost,
  ) {
    this.rules = host.rules;
    this.mask = host.mask;
    this.files = new Files(this.call, this.mask);
    this.history = new History(saved?.steps);
    this.checkpoints = new Checkpoints(saved, this.rules, this.history, {
      write: (changes) => host.call('save', changes),
      warn: (message) => host.log('warn', message),
      yield: () => host.end({ kind: 'yielded' }),
    });
    this.waits = new StoredWaits({
      call: host.call,
      history: this.history,
      isBusy: () => this.isBusy(),
      park: (names) => host.end({ kind: 'waiting', names }),
    });
  }

  /** For a call that the engine answers soon. The attempt is not idle meanwhile. */
  readonly call: CallEngine = async (name, ...args) => {
    if (this.closed) return park();
    this.host.sleeps.throwIfAborted();
    this.callsUnderWay++;
    try {
      return await this.host.call(name, ...args);
    } finally {
      this.callsUnderWay--;
    }
  };

  step(name: string, fn: () => unknown): Promise<unknown> {
    if (!this.rules.resumable || typeof fn !== 'function') return this.checkpoints.step(name, fn);
    const step = { name, open: true };
    const inside = async (): Promise<unknown> => {
      try {
        return await currentStep.run(step, fn);
      } finally {
        step.open = false;
      }
    };
    // Observed so that the waits which lose a race to it can tell.
    return ObservedPromise.of(this.checkpoints.step(name, inside));
  }

  /** A sleep or a poll keeps the attempt from being idle, unless it has lost a race. */
  inMemory<Value>(work: Promise<Value>): Promise<Value> {
    const observed: ObservedPromise<Value> = ObservedPromise.of(work.finally(() => this.sleeping.delete(observed)));
    this.sleeping.add(observed);
    return observed;
  }

  startWait<Value>(method: string, name: string, kind: WaitKind<Value>): Promise<Value> {
    if (this.closed || this.checkpoints.isYielding) return park();
    try {
      this.checkWait(method, name);
      this.lastActiveAt = monotonicMs();
      return this.waits.start(name, kind);
    } catch (error) {
      return Promise.reject(error);
    }
  }

  close(): void {
    this.closed = true;
    this.history.close();
    this.waits.close();
    this.checkpoints.close();
  }

  private checkWait(method: string, name: unknown): void {
    if (!this.rules.resumable) {
      throw new FinalError(
        `ctx.${method} needs resumable: true on the task, since a run that waits continues by running again`,
      );
    }
    if (typeof name !== 'string' || name === '')
      throw new FinalError(`ctx.${method} takes a name first, as ctx.step does`);
    const step = currentStep.getStore();
    if (step?.open) {
      throw new FinalError(
        `ctx.${method} cannot be inside the step "${step.name}": it is stored by itself, so move it out`,
      );
    }
    this.host.sleeps.throwIfAborted();
  }

  private isBusy(): boolean {
    const sleeps = [...this.sleeping].some((sleep) => sleep.awaited);
    if (!sleeps && this.callsUnderWay === 0 && !this.checkpoints.isBusy && !this.files.isActive) {
      return monotonicMs() - this.lastActiveAt < OUTSIDE_WORK_MS && this.host.hasOutsideWork();
    }
    this.lastActiveAt = monotonicMs();
    return true;
  }
}
