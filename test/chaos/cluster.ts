import { mkdirSync, writeFileSync } from 'node:fs';
import { join, relative } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { type Mongo, startMongo } from '../support/mongo.js';
import { Member } from './member.js';
import { LEDGER_VARIABLE } from './plugin/ledger.js';
import { POLICIES } from './plugin/policies.js';
import { Processes } from './processes.js';

export type StoreKind = 'mongo' | 'sqlite';

const RECORDED_TASK = fileURLToPath(new URL('plugin/recorded-task.js', import.meta.url));
const DATABASE = 'chaos';
const EXIT_PATIENCE_MS = 10_000;

/** The system under test: three nodes on a replica set, or one on SQLite. */
export class Cluster {
  readonly members: Member[] = [];
  readonly ledger: string;
  readonly processes: Processes;
  /** The store, by a way that no fault cuts. */
  store: string;
  mongo: Mongo | undefined;

  constructor(
    readonly kind: StoreKind,
    private readonly folder: string,
    readonly leaseMs: number,
  ) {
    this.ledger = join(folder, 'ledger');
    this.store = join(folder, 'store.db');
    this.processes = new Processes(`${LEDGER_VARIABLE}=${this.ledger}`);
  }

  async start(incidents: string[]): Promise<void> {
    mkdirSync(this.ledger);
    const plugins = this.writePlugins();
    if (this.kind === 'mongo') {
      this.mongo = await startMongo({ members: 3, proxied: true, electionTimeoutMs: 3000 });
      this.store = this.mongo.url(DATABASE);
    }
    const args = ['--lease', `${this.leaseMs}ms`, '--shutdown-grace', '500ms', '--threads', '32'];
    for (const name of this.mongo ? ['node-1', 'node-2', 'node-3'] : ['node-1']) {
      const link = this.mongo?.link();
      const store = link?.url(DATABASE) ?? this.store;
      const options = { plugins, store, args, env: { [LEDGER_VARIABLE]: this.ledger } };
      this.members.push(new Member(name, options, join(this.folder, `${name}.log`), incidents, link));
    }
    await Promise.all(this.members.map((member) => member.start()));
  }

  /** Resolves to the commands of the processes that outlived their nodes. */
  async stop(): Promise<string[]> {
    await Promise.all(this.members.map((member, index) => member.stop(index === 0 ? 'SIGKILL' : 'SIGTERM')));
    await this.mongo?.stop();
    const deadline = Date.now() + EXIT_PATIENCE_MS;
    while (this.processes.all().length > 0 && Date.now() < deadline) await sleep(100);
    return this.killAll();
  }

  killAll(): string[] {
    const left = this.processes.all();
    for (const { pid } of left) this.processes.signal(pid, 'SIGKILL');
    return left.map(({ pid, command }) => `${pid} ${command}`);
  }

  private writePlugins(): string {
    const folder = join(this.folder, 'plugins');
    mkdirSync(folder);
    const from = JSON.stringify(relative(folder, RECORDED_TASK));
    for (const name of Object.keys(POLICIES)) {
      const source = `import { recordedTask } from ${from};\nexport default recordedTask('${name}');\n`;
      writeFileSync(join(folder, `${name}.ts`), source);
    }
    return folder;
  }
}
