/** Pieces of work that each can say whether they are still under way. One that has said no is forgotten. */
export class PendingWork {
  private checks: (() => boolean)[] = [];
  private sweepAt = 64;

  add(isPending: () => boolean): void {
    // Sweeping first spares the newcomer, which may not be under way yet.
    if (this.checks.length >= this.sweepAt) this.any();
    this.checks.push(isPending);
  }

  any(): boolean {
    this.checks = this.checks.filter((isPending) => isPending());
    this.sweepAt = this.checks.length * 2 + 64;
    return this.checks.length > 0;
  }
}
