import { setTimeout as sleep } from 'node:timers/promises';
import type { Cluster } from '../cluster.js';
import type { Evidence } from '../evidence.js';
import type { Random } from '../random.js';
import { FAULTS, type Fault } from './faults.js';

/** Deals out faults in an order that the seed decides. Every kind comes once before any comes again. */
export class Nemesis {
  /** By kind, those that found something to harm. */
  readonly dealt = new Map<string, number>();
  begun = 0;
  /** The faults under way, by the node or replica set that each occupies. */
  private readonly active = new Map<string, Promise<void>>();

  constructor(
    private readonly cluster: Cluster,
    private readonly evidence: Evidence,
    private readonly random: Random,
    private readonly note: (line: string) => void,
  ) {}

  /** @param due Resolves when the workload has come far enough for the next fault, or to false to deal no more. */
  async deal(count: number, due: () => Promise<boolean>): Promise<void> {
    const { cluster, random, active } = this;
    const atOnce = Math.min(cluster.members.length, 2);
    const deck: [string, Fault][] = [];
    try {
      while (this.begun < count || active.size > 0) {
        if (this.begun >= count || active.size >= atOnce) {
          await Promise.race(active.values());
          continue;
        }
        if (deck.length === 0) deck.push(...random.shuffled(Object.entries(FAULTS[cluster.kind])));
        const [name, fault] = deck.pop() as [string, Fault];
        const member = random.pick(cluster.members);
        const target = name.endsWith('primary') ? 'replica set' : member.name;
        const strike = { cluster, member, random: random.fork(`${this.begun}`), thaws: this.evidence.thaws };
        await active.get(target);
        await sleep(random.between(300, 1200));
        if (!(await due())) return;
        this.begun++;
        active.set(
          target,
          this.inflict(name, target, () => fault(strike)),
        );
      }
    } finally {
      await Promise.all(active.values());
    }
  }

  private async inflict(name: string, target: string, fault: () => Promise<unknown>): Promise<void> {
    this.note(`begin: ${name} (${target})`);
    try {
      if ((await fault()) === false) this.begun--;
      else this.dealt.set(name, (this.dealt.get(name) ?? 0) + 1);
    } catch (error) {
      this.evidence.incidents.push(`"${name}" on ${target} did not end well: ${(error as Error).message}`);
    }
    this.note(`end: ${name} (${target})`);
    this.active.delete(target);
  }
}
