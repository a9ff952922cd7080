import { appendFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { type Client, createClient } from '../../src/client/index.js';
import type { Link } from '../support/mongo.js';
import { type NodeOptions, startNode, type TestNode } from '../support/node.js';

const START_PATIENCE_MS = 90_000;
/** Far above the grace that the nodes are given, with their last commits. */
const STOP_PATIENCE_MS = 45_000;

/** One node's place in the trial, through all the processes that hold it in turn. */
export class Member {
  /** Absent while no process holds the place. */
  client: Client | undefined;
  private node: TestNode | undefined;

  constructor(
    readonly name: string,
    private readonly options: NodeOptions,
    private readonly logFile: string,
    private readonly incidents: string[],
    readonly link?: Link,
  ) {}

  get pid(): number | undefined {
    return this.node?.child.pid;
  }

  /** A node exits if its store is away as it starts, so this tries again, as a service manager would. */
  async start(): Promise<void> {
    for (const began = Date.now(); !this.node; ) {
      this.node = await startNode(this.options).catch(async (error: Error) => {
        this.log([error.message]);
        if (!this.link || Date.now() - began > START_PATIENCE_MS) throw error;
        return sleep(200, undefined);
      });
    }
    const { node } = this;
    this.client = createClient({ address: node.address, retryFor: 0 });
    void node.exited.then((code) => {
      if (this.node !== node) return;
      this.incidents.push(`${this.name} exited by itself with ${code}: ${node.output.slice(-5).join('\n')}`);
    });
  }

  async stop(signal: 'SIGKILL' | 'SIGTERM'): Promise<void> {
    const { node } = this;
    if (!node) return;
    this.node = undefined;
    const code = await Promise.race([node.kill(signal), sleep(STOP_PATIENCE_MS, 'no exit', { ref: false })]);
    if (signal === 'SIGTERM' && code !== 0) this.incidents.push(`${this.name} answered SIGTERM with ${code}`);
    await node.stop();
    this.client?.close();
    this.client = undefined;
    this.log(node.output);
    // The service logs a stack only for what it did not expect.
    const defect = node.output.find((line) => line.includes('"stack":') || /^\s+at /.test(line));
    if (defect) this.incidents.push(`${this.name} logged ${defect}`);
  }

  private log(lines: readonly string[]): void {
    appendFileSync(this.logFile, `${lines.join('\n')}\n`);
  }
}
