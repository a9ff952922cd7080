import type { Saved } from '../../model/run.js';
import { FinalError } from '../../plugin/final-error.js';
import { Alarm } from '../alarm.js';
import type { Rules } from '../protocol.js';
import { checkSize, encodeJson } from './encode.js';

export type Save = (saved: Saved) => Promise<'continue' | 'yield'>;

/** Stops whoever awaits it for good. Unlike an error, it cannot be caught. */
export function park(): Promise<never> {
  return new Promise(() => {});
}

/** One attempt's checkpoint and steps. One write is under way at a time, and it carries every change before it. */
export class Checkpoints {
  private checkpointText?: string;
  private parsed?: { readonly value: unknown };
  /** Each finished step as the JSON text of `[name]` or `[name, result]`. */
  private readonly steps = new Map<string, string>();
  private stepBytes = 0;
  private readonly named = new Set<string>();
  private stepsUnderWay = 0;
  private writing = false;
  /** Those whose changes no write has carried yet. */
  private waiting: (() => void)[] = [];
  private yielding?: Alarm;
  private closed = false;

  constructor(
    saved: Saved | undefined,
    private readonly rules: Rules,
    private readonly write: Save,
    private readonly onYield: () => void,
  ) {
    this.checkpointText = saved?.checkpoint;
    for (const step of JSON.parse(saved?.steps ?? '[]') as [string, unknown?][])
      this.keep(step[0], JSON.stringify(step));
  }

  get checkpoint(): unknown {
    this.parsed ??= { value: this.checkpointText === undefined ? undefined : JSON.parse(this.checkpointText) };
    return this.parsed.value;
  }

  get hasStepUnderWay(): boolean {
    return this.stepsUnderWay > 0;
  }

  async save(state: unknown): Promise<void> {
    if (this.closed) return park();
    const text = encodeJson(state, 'checkpoint', this.rules.limits);
    checkSize(Buffer.byteLength(text ?? '') + this.stepBytes, 'checkpoint, with the steps,', this.rules.limits);
    this.checkpointText = text;
    this.parsed = undefined;
    return this.persist();
  }

  async step(name: string, fn: () => unknown): Promise<unknown> {
    if (typeof name !== 'string' || name === '' || typeof fn !== 'function') {
      throw new FinalError('ctx.step takes a name and a function');
    }
    if (this.closed || this.yielding) return park();
    if (this.named.has(name)) {
      throw new FinalError(`The step name "${name}" is used twice: in a loop, add the item's id to the name`);
    }
    this.named.add(name);
    if (!this.steps.has(name)) await this.perform(name, fn);
    return JSON.parse(this.steps.get(name) as string)[1];
  }

  /** Sends what is still unwritten, so that a retry repeats no step that finished. */
  close(): void {
    this.closed = true;
    this.yielding?.cancel();
    if (this.waiting.length > 0) void this.write(this.snapshot());
  }

  private async perform(name: string, fn: () => unknown): Promise<void> {
    const { limits } = this.rules;
    this.stepsUnderWay++;
    try {
      const result = encodeJson(await fn(), `step(${JSON.stringify(name)})`, limits);
      const entry = `[${JSON.stringify(name)}${result === undefined ? '' : `,${result}`}]`;
      const bytes = this.stepBytes + Buffer.byteLength(entry) + Buffer.byteLength(this.checkpointText ?? '');
      checkSize(bytes, `step(${JSON.stringify(name)}), with what was saved before,`, limits);
      this.keep(name, entry);
    } catch (error) {
      // A step that threw has no result, so the code may try it again under the same name.
      this.named.delete(name);
      if (!this.closed && !this.yielding) throw error;
    } finally {
      this.stepsUnderWay--;
    }
    return this.closed ? park() : this.persist();
  }

  private keep(name: string, entry: string): void {
    this.steps.set(name, entry);
    this.stepBytes += Buffer.byteLength(entry) + 1;
  }

  private persist(): Promise<void> {
    return new Promise((resolve) => {
      this.waiting.push(resolve);
      if (!this.writing) void this.writeAll();
    });
  }

  private async writeAll(): Promise<void> {
    this.writing = true;
    while (this.waiting.length > 0) {
      const carried = this.waiting;
      this.waiting = [];
      const answer = await this.write(this.snapshot());
      if (this.closed) return;
      // Steps that run beside this one get the grace to finish, or they would be repeated on resuming.
      if (answer === 'yield') this.yielding ??= Alarm.after(this.rules.graceMs, this.onYield);
      if (!this.yielding) for (const resolve of carried) resolve();
    }
    this.writing = false;
    if (this.yielding && !this.hasStepUnderWay) this.onYield();
  }

  private snapshot(): Saved {
    return {
      ...(this.checkpointText !== undefined && { checkpoint: this.checkpointText }),
      ...(this.steps.size > 0 && { steps: `[${[...this.steps.values()].join(',')}]` }),
    };
  }
}
