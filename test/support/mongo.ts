import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { Mongod } from './mongod.js';
import { type Fault, type FaultProxy, startProxy } from './proxy.js';

export interface MongoOptions {
  /** The size of the replica set; 0, the default, is a standalone server. */
  readonly members?: 0 | 1 | 3;
  /** Makes the last of three members an arbiter. */
  readonly arbiter?: boolean;
  /** Puts a proxy before each member, which `link` needs. Members advertise their proxies, so no client goes round. */
  readonly proxied?: boolean;
  /** How long a primary may be silent before another is elected. */
  readonly electionTimeoutMs?: number;
  /** How often members ask after each other. MongoDB's own default, 2 s, makes a set slow to form. */
  readonly heartbeatMs?: number;
  /** More environment variables for each member. */
  readonly env?: NodeJS.ProcessEnv;
}

/** One client's way to every member. Its faults spare other clients, and the members' own traffic. */
export interface Link {
  url(db: string): string;
  fail(fault: Fault): void;
  restore(): void;
  /** See `FaultProxy.hold`. */
  hold(text: string): { held: Promise<void>; release(): Promise<void> };
}

export interface Mongo {
  readonly members: readonly Mongod[];
  /** With no name, a fresh database. */
  url(db?: string): string;
  link(): Link;
  /** Waits until there is one. */
  primary(): Promise<Mongod>;
  /** Resolves once another member is primary. */
  stepDown(): Promise<void>;
  /** Kills every member, and keeps the data. */
  stopServer(): Promise<void>;
  /** Starts the members that are down, and waits for a primary. */
  startServer(): Promise<void>;
  /** Ends everything and removes the data. */
  stop(): Promise<void>;
}

const SET = 'test';
const PATIENCE_MS = 50_000;

export function freshDatabase(): string {
  return `test_${randomUUID().slice(0, 8)}`;
}

export async function startMongo(options: MongoOptions = {}): Promise<Mongo> {
  const { members: size = 0, proxied = false, electionTimeoutMs = 10_000, heartbeatMs = 250, env } = options;
  const flags = size === 0 ? [] : ['--replSet', SET, '--oplogSize', '256'];
  const members = Array.from({ length: size || 1 }, () => new Mongod(flags, env));
  const proxies: FaultProxy[] = [];
  const hosts = () => (proxied ? proxies : members).map(({ port }) => `127.0.0.1:${port}`);
  const url = (db: string, ...query: string[]) => {
    const all = [...(size === 0 ? [] : [`replicaSet=${SET}`]), ...query];
    return `mongodb://${hosts().join(',')}/${db}${all.length > 0 ? `?${all.join('&')}` : ''}`;
  };
  const roles = () => Promise.all(members.map((member) => member.command({ hello: 1 }).catch(() => undefined)));
  const primary = () =>
    eventually(async () => members[(await roles()).findIndex((role) => role?.isWritablePrimary)], 'a primary');

  const mongo: Mongo = {
    members,
    url: (db = freshDatabase()) => url(db),
    primary,
    link() {
      if (!proxied) throw new Error('A link needs startMongo({ proxied: true })');
      // The driver sends its application's name in the first message of every connection.
      const name = `link-${randomUUID()}`;
      return {
        url: (db) => url(db, `appName=${name}`),
        fail(fault) {
          for (const proxy of proxies) proxy.fail(fault, name);
        },
        restore() {
          for (const proxy of proxies) proxy.restore(name);
        },
        hold(text) {
          const holds = proxies.map((proxy) => proxy.hold(name, text));
          return {
            held: Promise.race(holds.map(({ held }) => held)),
            release: async () => void (await Promise.all(holds.map((hold) => hold.release()))),
          };
        },
      };
    },
    async stepDown() {
      if (size < 3) throw new Error('Stepping down needs three members');
      const old = await primary();
      // It hands over to a secondary that has caught up, and may stand again itself after three seconds.
      const command = { replSetStepDown: 3, secondaryCatchUpPeriodSecs: 2 };
      await eventually(async () => {
        if ((await primary()) !== old) return true;
        await old.command(command).catch(() => {});
        return undefined;
      }, 'another primary');
    },
    async stopServer() {
      await Promise.all(members.map((member) => member.kill()));
    },
    async startServer() {
      await Promise.all(members.map((member) => member.start()));
      await primary();
    },
    async stop() {
      await Promise.all([...members.map((member) => member.remove()), ...proxies.map((proxy) => proxy.close())]);
    },
  };

  try {
    await Promise.all(members.map((member) => member.start()));
    if (proxied) for (const { port } of members) proxies.push(await startProxy(port));
    if (size === 0) return mongo;
    const first = members[0] as Mongod;
    const settings = { electionTimeoutMillis: electionTimeoutMs, heartbeatIntervalMillis: heartbeatMs };
    await first.command({
      replSetInitiate: {
        _id: SET,
        members: hosts().map((host, _id) => ({ _id, host, arbiterOnly: _id === 2 && options.arbiter === true })),
        settings,
      },
    });
    await eventually(async () => {
      const all = await roles();
      if (!all.every((role) => role?.secondary || role?.isWritablePrimary || role?.arbiterOnly)) return undefined;
      if (all.some((role) => role?.isWritablePrimary)) return true;
      // Left alone, the set would wait out an election timeout first.
      await first.command({ replSetStepUp: 1 }).catch(() => {});
      return undefined;
    }, 'the replica set');
    return mongo;
  } catch (error) {
    await mongo.stop();
    throw error;
  }
}

async function eventually<T>(attempt: () => Promise<T | undefined>, what: string): Promise<T> {
  for (const start = Date.now(); Date.now() - start < PATIENCE_MS; await sleep(100)) {
    const result = await attempt();
    if (result !== undefined) return result;
  }
  throw new Error(`Waited ${PATIENCE_MS / 1000} s for ${what}`);
}
