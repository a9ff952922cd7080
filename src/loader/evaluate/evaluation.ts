import type { CommonJsModule } from './commonjs.js';

/** One module, from the start of its top level to the end. */
export class Evaluation {
  /** The evaluation that it is waiting for, as an importer. */
  waitsFor?: Evaluation;
  /** Settles, with no rejection, when it has ended. */
  readonly ended: Promise<void>;
  failure?: { readonly error: unknown };
  end: () => void = () => {};

  /** One that `require` started cannot wait, and nor can anything that it imports. */
  constructor(
    readonly module: CommonJsModule,
    readonly canWait: boolean,
  ) {
    this.ended = new Promise((resolve) => {
      this.end = resolve;
    });
  }

  /** Whether the other would wait for itself by waiting for this one. */
  dependsOn(other: Evaluation): boolean {
    for (let next: Evaluation | undefined = this; next; next = next.waitsFor) if (next === other) return true;
    return false;
  }
}
