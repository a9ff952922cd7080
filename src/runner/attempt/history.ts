import type { WaitOutcome } from '../../model/waits.js';
import { FinalError } from '../../plugin/final-error.js';

const MAX_WAIT_NAME_LENGTH = 200;

/** A step or a wait that had ended before this attempt began. */
export interface Entry {
  readonly position: number;
  readonly outcome: WaitOutcome;
}

/**
 * The steps and waits of a run, which share one set of names, and the order in which they ended.
 *
 * Outcomes reach the code one in each turn of the event loop, and of those that it has asked for, the earliest first. The
 * code has then done all that one outcome leads to before it gets the next, so a race has the same winner on every
 * replay. An entry that the code never asks for, as one before its checkpoint, holds up no other.
 */
export class History {
  /** Each as the JSON text of `[name]`, `[name, result]` or, for a wait, `[name, null, outcome]`. */
  private readonly earlier = new Map<string, { readonly position: number; readonly text: string }>();
  private readonly named = new Set<string>();
  /** The earliest first. */
  private readonly due: { readonly position: number; deliver(): void }[] = [];
  private length: number;
  private turn?: NodeJS.Immediate;
  private closed = false;

  constructor(steps: readonly string[] = []) {
    for (const [position, text] of steps.entries()) this.earlier.set(JSON.parse(text)[0], { position, text });
    this.length = steps.length;
  }

  get isDelivering(): boolean {
    return this.due.length > 0;
  }

  /** Takes a name for this attempt, and returns what an earlier one stored under it. */
  claim(name: string, kind: 'step' | 'wait'): Entry | undefined {
    if (kind === 'wait' && name.length > MAX_WAIT_NAME_LENGTH) {
      throw new FinalError(`The name of a wait may have ${MAX_WAIT_NAME_LENGTH} characters, not ${name.length}`);
    }
    if (this.named.has(name)) {
      throw new FinalError(`The ${kind} name "${name}" is used twice: in a loop, add the item's id to the name`);
    }
    this.named.add(name);
    const found = this.earlier.get(name);
    if (!found) return undefined;
    const [, value, wait]: [string, unknown?, WaitOutcome?] = JSON.parse(found.text);
    if ((wait ? 'wait' : 'step') !== kind) {
      throw new FinalError(`"${name}" is a ${kind} here, but was not in an earlier attempt: give it another name`);
    }
    return { position: found.position, outcome: wait ?? { value } };
  }

  release(name: string): void {
    this.named.delete(name);
  }

  /** Calls `deliver` in its turn. With no position, it is for something that has ended just now. */
  inTurn(deliver: () => void, position = this.length++): void {
    if (this.closed) return;
    this.due.splice(this.due.findLastIndex((other) => other.position < position) + 1, 0, { position, deliver });
    this.turn ??= setImmediate(() => this.deliverNext());
  }

  close(): void {
    this.closed = true;
    clearImmediate(this.turn);
  }

  private deliverNext(): void {
    const next = this.due.shift();
    this.turn = this.due.length > 0 ? setImmediate(() => this.deliverNext()) : undefined;
    next?.deliver();
  }
}
