/** The timers that one attempt's own code has set. */
export class OwnTimers {
  private timers: NodeJS.Timeout[] = [];
  private sweepAt = 64;

  add(timer: NodeJS.Timeout): void {
    if (this.timers.push(timer) < this.sweepAt) return;
    this.timers = this.timers.filter(isPending);
    this.sweepAt = this.timers.length * 2 + 64;
  }

  /** Those that would keep a program alive. */
  leftovers(): NodeJS.Timeout[] {
    return this.timers.filter((timer) => isPending(timer) && timer.hasRef());
  }
}

/** Node has no public way to ask whether a timer has fired or been cleared. */
function isPending(timer: NodeJS.Timeout): boolean {
  return Reflect.get(timer, '_destroyed') === false;
}
