import { MAX_STEP_BYTES, type SavedChanges, type SavedState } from '../../model/saved-state.js';
import { FinalError } from '../../plugin/final-error.js';
import { Alarm } from '../alarm.js';
import type { Rules } from '../protocol.js';
import { encodeJson, PayloadError } from './encode.js';
import type { History } from './history.js';
import { NO_MASK } from './mask.js';

/** The attempt, as its checkpoints need it. */
export interface CheckpointHost {
  write(changes: SavedChanges): Promise<'continue' | 'yield'>;
  warn(message: string): void;
  /** The run is to stop here, and all that it has finished is durable. */
  yield(): void;
}

/** A save or a finished step that no write has carried yet. */
interface Change {
  readonly checkpoint?: string | null;
  readonly step?: string;
  resolve(): void;
  reject(error: unknown): void;
}

/** Stops whoever awaits it for good. Unlike an error, it cannot be caught. */
export function park(): Promise<never> {
  return new Promise(() => {});
}

/** One attempt's checkpoint and steps. One write is under way at a time, and it carries only what changed since the last. */
export class Checkpoints {
  private checkpointText?: string;
  private parsed?: { readonly value: unknown };
  private stepBytes = 0;
  private stepsUnderWay = 0;
  private warned = false;
  private writing = false;
  private readonly unwritten: Change[] = [];
  private yielding?: Alarm;
  private closed = false;

  constructor(
    saved: SavedState | undefined,
    private readonly rules: Rules,
    private readonly history: History,
    private readonly host: CheckpointHost,
  ) {
    this.checkpointText = saved?.checkpoint;
    for (const step of saved?.steps ?? []) this.stepBytes += Buffer.byteLength(step);
  }

  get checkpoint(): unknown {
    this.parsed ??= { value: this.checkpointText === undefined ? undefined : JSON.parse(this.checkpointText) };
    return this.parsed.value;
  }

  get hasStepUnderWay(): boolean {
    return this.stepsUnderWay > 0;
  }

  get isYielding(): boolean {
    return this.yielding !== undefined;
  }

  get isBusy(): boolean {
    return this.hasStepUnderWay || this.writing || this.isYielding;
  }

  async save(state: unknown): Promise<void> {
    if (this.closed) return park();
    this.checkpointText = encodeJson(state, 'checkpoint', this.rules.limits);
    this.parsed = undefined;
    return this.persist({ checkpoint: this.checkpointText ?? null });
  }

  async step(name: string, fn: () => unknown): Promise<unknown> {
    if (typeof name !== 'string' || name === '' || typeof fn !== 'function') {
      throw new FinalError('ctx.step takes a name and a function');
    }
    if (this.closed || this.yielding) return park();
    const earlier = this.history.claim(name, 'step');
    if (earlier) {
      await new Promise<void>((resolve) => this.history.inTurn(resolve, earlier.position));
      return 'value' in earlier.outcome ? earlier.outcome.value : undefined;
    }
    try {
      return JSON.parse(await this.perform(name, fn))[1];
    } catch (error) {
      // A step that threw has no result, so the code may try it again under the same name.
      this.history.release(name);
      if (this.closed || this.yielding) return park();
      throw error;
    }
  }

  /** Sends what is still unwritten, so that a retry repeats no step that finished. */
  close(): void {
    this.closed = true;
    this.yielding?.cancel();
    // No code is left to hear of a failure, and the next attempt continues from what was stored.
    while (this.unwritten.length > 0) this.host.write(merge(this.takeChanges())).catch(() => {});
  }

  private async perform(name: string, fn: () => unknown): Promise<string> {
    let step: string;
    this.stepsUnderWay++;
    try {
      step = this.encodeStep(name, await fn());
    } catch (error) {
      if (--this.stepsUnderWay === 0 && this.yielding && !this.writing) this.host.yield();
      throw error;
    }
    this.stepsUnderWay--;
    await (this.closed ? park() : this.persist({ step }));
    return step;
  }

  private encodeStep(name: string, value: unknown): string {
    const { limits } = this.rules;
    const quoted = encodeJson(name, "A step's name", limits) && JSON.stringify(name);
    const result = encodeJson(value, `step(${quoted})`, limits, NO_MASK, (message) => {
      if (!this.warned) this.host.warn(message);
      this.warned = true;
    });
    const step = result === undefined ? `[${quoted}]` : `[${quoted},${result}]`;
    const bytes = this.stepBytes + Buffer.byteLength(step);
    if (bytes > MAX_STEP_BYTES) {
      throw new PayloadError(
        `step(${quoted}) takes the run's steps over their limit of ${MAX_STEP_BYTES} bytes: return less from each, or keep a cursor with ctx.save`,
      );
    }
    this.stepBytes = bytes;
    return step;
  }

  private persist(change: Pick<Change, 'checkpoint' | 'step'>): Promise<void> {
    return new Promise((resolve, reject) => {
      this.unwritten.push({ ...change, resolve, reject });
      if (!this.writing) void this.writeAll();
    });
  }

  private async writeAll(): Promise<void> {
    this.writing = true;
    while (this.unwritten.length > 0) {
      const carried = this.takeChanges();
      try {
        const answer = await this.host.write(merge(carried));
        if (this.closed) return;
        // Steps that run beside this one get the grace to finish, or they would be repeated on resuming.
        if (answer === 'yield') this.yielding ??= Alarm.after(this.rules.graceMs, () => this.host.yield());
        if (!this.yielding) for (const change of carried) this.history.inTurn(change.resolve);
      } catch (error) {
        if (!this.closed && !this.yielding) for (const change of carried) change.reject(error);
      }
    }
    this.writing = false;
    if (this.yielding && !this.hasStepUnderWay) this.host.yield();
  }

  /** About one payload's worth of steps, so that many which finish together cannot make a commit too large. */
  private takeChanges(): Change[] {
    let size = 0;
    const last = this.unwritten.findIndex(({ step }) => {
      size += step?.length ?? 0;
      return size >= this.rules.limits.payloadBytes;
    });
    return this.unwritten.splice(0, last < 0 ? Infinity : last + 1);
  }
}

function merge(changes: readonly Change[]): SavedChanges {
  const checkpoint = changes.findLast((change) => change.checkpoint !== undefined)?.checkpoint;
  return { ...(checkpoint !== undefined && { checkpoint }), steps: changes.flatMap(({ step }) => step ?? []) };
}
