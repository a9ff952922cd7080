import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { toJson } from '@bufbuild/protobuf';
import { ValueSchema } from '@bufbuild/protobuf/wkt';
import { Code, ConnectError } from '@connectrpc/connect';
import { afterAll, beforeAll, describe, expect, inject, onTestFinished } from 'vitest';
import { RunState } from '../../src/gen/taskwarden/v1/run_pb.js';
import { startMongo } from './mongo.js';
import { startNode, tempFolder } from './node.js';

/**
 * The source of a task that notes its starts and ends in a ledger outside the store. With `hold` in its input, it waits
 * until the test releases its `id`. `body` runs after that, with `input`, `ctx`, `note` and `until` in scope.
 */
export function probe(options = {}, body = 'return input.id;') {
  return `
    import { appendFileSync, existsSync } from 'node:fs';
    const folder = process.env.LEDGER;
    const note = (text) => appendFileSync(folder + '/ledger', text + '\\n');
    export default {
      ...${JSON.stringify(options)},
      async run(input, ctx) {
        const until = async (gate) => { while (!existsSync(folder + '/' + gate)) await ctx.sleep(10); };
        note('start ' + input.id);
        try {
          if (input.hold) await until(input.id);
          ${body}
        } finally {
          note('end ' + input.id);
        }
      },
    };`;
}

export function newLedger() {
  const folder = tempFolder();
  const file = join(folder.path, 'ledger');
  const lines = (prefix = '') => {
    const all = existsSync(file) ? readFileSync(file, 'utf8').trimEnd().split('\n') : [];
    return all.filter((line) => line.slice(line.indexOf(' ') + 1).startsWith(prefix));
  };
  const starts = (prefix = '') => lines(prefix).flatMap((line) => (line.startsWith('start ') ? [line.slice(6)] : []));
  return {
    env: { LEDGER: folder.path },
    remove: folder.remove,
    /** The lines about ids that begin with `prefix`. */
    lines,
    starts,
    release: (...gates) => {
      for (const gate of gates) folder.write(gate, '');
    },
    saw: (line) => expect.poll(() => lines()).toContain(line),
    /** The most runs that were executing at once. */
    peak(prefix = '') {
      let now = 0;
      let most = 0;
      for (const line of lines(prefix)) {
        if (line.startsWith('start ')) most = Math.max(most, ++now);
        if (line.startsWith('end ')) now--;
      }
      return most;
    },
  };
}

/** Short ways to ask a node the usual things. They follow the node through restarts. */
export function drive(node) {
  const get = async (run) => (await node.client.getRun({ runId: run.id })).run;
  return {
    get,
    start: async (task, input = {}, rest = {}) => (await node.client.startTask({ task, input, ...rest })).run,
    async final(run) {
      await collect(node.client.watchStatus({ target: { case: 'runId', value: run.id } }));
      return get(run);
    },
    reaches: (run, state) => expect.poll(async () => stateOf(await get(run))).toBe(state),
    task: async (name) => (await node.client.listTasks({})).tasks.find((task) => task.name === name),
    watch: (kind, value, cursor = '', signal = undefined) =>
      node.client.watchStatus({ target: kind ? { case: kind, value } : undefined, cursor }, { signal }),
    async trail(filter = {}) {
      const events = [];
      for (let pageToken = ''; ; ) {
        const page = await node.client.listAuditEvents({ ...filter, pageSize: 1000, pageToken });
        events.push(...page.events);
        pageToken = page.nextPageToken;
        if (!pageToken) return events;
      }
    },
  };
}

/**
 * Declares tests that `npm test` runs on SQLite, and `npm run test:slow` on MongoDB.
 * `launch` starts a node on a fresh store, for the test or for the suite.
 */
export function onEachStore(name, declare) {
  const kind = inject('store');
  describe(`${name} on ${kind}`, () => {
    let mongo = null;
    const cleanUps = [];
    const scenes = new Map();
    beforeAll(async () => {
      if (kind === 'MongoDB') mongo = await startMongo({ members: 0 });
      for (const [scene, options] of scenes) Object.assign(scene, await open(options, (end) => cleanUps.push(end)));
    });
    afterAll(async () => {
      for (const cleanUp of cleanUps) await cleanUp();
      await mongo?.stop();
    });
    const open = async (options, whenDone) => {
      const ledger = newLedger();
      const node = await startNode({ store: mongo?.url(), ...options, env: { ...ledger.env, ...options.env } });
      whenDone(() => node.stop().finally(ledger.remove));
      return { node, ledger, ...drive(node) };
    };
    declare({
      launch: (options) => open(options, onTestFinished),
      shared(options) {
        const scene = {};
        scenes.set(scene, options);
        return scene;
      },
    });
  });
}

export const stateOf = (run) => RunState[run.state];
export const resultOf = (run) => run.result && toJson(ValueSchema, run.result);
export const ms = (amount) => ({ seconds: BigInt(Math.floor(amount / 1000)), nanos: (amount % 1000) * 1e6 });

export async function collect(stream, isLast = (_message) => false) {
  const messages = [];
  for await (const message of stream) {
    messages.push(message);
    if (isLast(message)) break;
  }
  return messages;
}

export const updatesOf = (messages, kind) =>
  messages.flatMap(({ update }) => (update.case === kind ? [update.value] : []));

/** The states that a watch showed, without the repeats that carry progress or a stop request. */
export const statesIn = (messages) =>
  updatesOf(messages, 'run')
    .map(stateOf)
    .filter((state, index, all) => state !== all[index - 1]);

/** The code and message of a call that must fail. */
export async function refusal(call) {
  const error = await call.then(
    () => expect.unreachable('the call succeeded'),
    (reason) => ConnectError.from(reason),
  );
  return { code: Code[error.code], message: error.rawMessage };
}

export const refused = (code, text) => ({ code, message: expect.stringContaining(text) });
export const range = (count) => Array.from({ length: count }, (_, index) => index);
