import { hash, randomUUID } from 'node:crypto';
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { type Mongo, startMongo } from '../support/mongo.js';
import type { Mongod } from '../support/mongod.js';
import { removeSharedMemoryOf, SteppedClock } from './faults/stepped-clock.js';
import { Member } from './member.js';
import { LEDGER_VARIABLE } from './plugin/ledger.js';
import { PluginFolder } from './plugin/plugin-folder.js';
import { Processes } from './processes.js';

export type StoreKind = 'mongo' | 'sqlite';

const DATABASE = 'chaos';
const EXIT_PATIENCE_MS = 10_000;
const REJOIN_PATIENCE_MS = 60_000;
const DEFAULT_LEASE_MS = 30_000;
const MONGO_DEFAULTS = { electionTimeoutMs: 10_000, heartbeatMs: 2000 };

export interface ClusterOptions {
  readonly store: StoreKind;
  /** Takes the ledger, the logs, the plugins and the SQLite file. */
  readonly folder: string;
  /** The dist/ folder that the nodes run from. */
  readonly build: string;
  /** Task options to leave out of the plugins. */
  readonly omitted: readonly string[];
  /** Without it, the nodes and MongoDB keep their default timeouts. */
  readonly leaseMs?: number;
  readonly stepsMongoClock: boolean;
}

/** The system under test: three nodes on a replica set, or one on SQLite. */
export class Cluster {
  readonly members: Member[] = [];
  readonly ledger: string;
  readonly processes: Processes;
  readonly cli: string;
  readonly leaseMs: number;
  readonly hasDefaults: boolean;
  /** That of all members of the replica set. */
  readonly mongoClock: SteppedClock;
  /** The store, by a way that no fault cuts. */
  store: string;
  mongo: Mongo | undefined;
  private readonly mongodPids: number[] = [];

  constructor(private readonly options: ClusterOptions) {
    const { folder, build, leaseMs } = options;
    this.ledger = join(folder, 'ledger');
    this.store = join(folder, 'store.db');
    this.processes = new Processes(`${LEDGER_VARIABLE}=${this.ledger}`);
    this.cli = join(build, 'cli/main.js');
    this.leaseMs = leaseMs ?? DEFAULT_LEASE_MS;
    this.hasDefaults = leaseMs === undefined;
    this.mongoClock = new SteppedClock(join(folder, 'mongo.clock'));
  }

  async start(incidents: string[]): Promise<void> {
    const { store, folder, omitted, stepsMongoClock } = this.options;
    mkdirSync(this.ledger);
    if (store === 'mongo') {
      const timeouts = this.hasDefaults ? MONGO_DEFAULTS : { electionTimeoutMs: 3000 };
      const env = stepsMongoClock ? this.mongoClock.mongodEnvironment() : {};
      this.mongo = await startMongo({ members: 3, proxied: true, env, ...timeouts });
      this.store = this.mongo.url(DATABASE);
      for (const mongod of this.mongo.members) await this.notePid(mongod);
    }
    const tokens = { operator: randomUUID(), approver: randomUUID() };
    const serve = [this.cli, 'serve', '--grpc-port', '0', '--http-port', '0', '--auth', this.writeAuthFile(tokens)];
    if (!this.hasDefaults)
      serve.push('--lease', `${this.leaseMs}ms`, '--shutdown-grace', '500ms', '--load-timeout', '30s');
    for (const name of this.mongo ? ['node-1', 'node-2', 'node-3'] : ['node-1']) {
      const link = this.mongo?.link();
      const plugins = new PluginFolder(join(folder, `${name}-plugins`), omitted);
      const clock = new SteppedClock(join(folder, `${name}.clock`));
      const args = [...serve, '--plugins', plugins.path, '--store', link?.url(DATABASE) ?? this.store];
      const env = { [LEDGER_VARIABLE]: this.ledger, ...clock.nodeEnvironment() };
      const logFile = join(folder, `${name}.log`);
      const { signals } = this.processes;
      this.members.push(new Member(name, plugins, clock, { args, env, tokens, logFile, incidents, signals, link }));
    }
    await Promise.all(this.members.map((member) => member.start()));
  }

  /** Resolves once the member has rejoined. Before that, another fault could leave the set without a majority. */
  async restartMongod(mongod: Mongod): Promise<void> {
    await mongod.kill();
    await mongod.start();
    await this.notePid(mongod);
    for (const began = Date.now(); Date.now() - began < REJOIN_PATIENCE_MS; await sleep(200)) {
      const { secondary, isWritablePrimary } = await mongod.command({ hello: 1 });
      if (secondary || isWritablePrimary) return;
    }
    throw new Error('a member did not rejoin the replica set');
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
    for (const pid of this.mongodPids.splice(0)) removeSharedMemoryOf(pid);
    const left = this.processes.all();
    for (const { pid } of left) this.processes.signal(pid, 'SIGKILL');
    return left.map(({ pid, command }) => `${pid} ${command}`);
  }

  private async notePid(mongod: Mongod): Promise<void> {
    if (this.options.stepsMongoClock) this.mongodPids.push(Number((await mongod.command({ serverStatus: 1 })).pid));
  }

  /** Approval needs access control, since it must come from a second person. */
  private writeAuthFile(tokensByRole: Record<string, string>): string {
    const file = join(this.options.folder, 'auth.json');
    const tokens = Object.entries(tokensByRole).map(([role, token]) => {
      return { id: role, actor: role, sha256: hash('sha256', token), grants: [{ role }] };
    });
    writeFileSync(file, JSON.stringify({ tokens }));
    return file;
  }
}
