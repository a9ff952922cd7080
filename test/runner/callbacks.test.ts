import { once } from 'node:events';
import { createServer } from 'node:net';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { cases, createRig } from './rig.js';

/** Two clients in the callback style. One keeps a connection, and its last callback as drivers do. One drains a queue. */
const CLIENTS = `import { connect } from 'node:net';
  let socket, waiting;
  function query(port, callback) {
    socket ??= connect(port, '127.0.0.1').on('data', () => waiting());
    waiting = callback;
    socket.write('?');
  }
  const queue = [];
  setInterval(() => queue.shift()?.(), 5);`;
const BODIES = `
  query: (ctx, { port, fail }) => new Promise((resolve) => query(port, () => {
    console.log('answer for ' + ctx.runId);
    if (fail) throw new Error('bad row');
    resolve();
  })),
  queryAsync: (ctx, { port }) => new Promise(() => query(port, async () => { await null; throw new Error('bad row'); })),
  queued: () => new Promise((resolve) => queue.push(() => resolve(undefined.row))),
  ownSocket: (ctx, { port }) => new Promise(() => connect(port, '127.0.0.1').end('?').on('data', () => { throw new Error('mine'); })),
  wait(ctx) { ctx.log.info('waiting'); return ctx.sleep('1h'); },
`;

const rig = createRig({
  'thread.ts': cases('', BODIES, CLIENTS),
  'hasty-shared.ts': cases("isolation: 'shared', grace: 0", BODIES, CLIENTS),
  'shared.ts': cases("isolation: 'shared', grace: '1h'", BODIES, CLIENTS),
});
const { start, result, runners } = rig.runners();
const echo = createServer((socket) => socket.on('error', () => {}).pipe(socket));
let port = 0;

beforeAll(async () => {
  await Promise.all([rig.open(), once(echo.listen(0, '127.0.0.1'), 'listening')]);
  ({ port } = echo.address());
});
afterAll(async () => {
  await rig.close();
  echo.close();
});

test.each(['thread', 'hasty-shared'])(
  "a connection's callback logs and throws for the %s run that has the thread",
  async (task) => {
    for (const fail of [false, false, true]) {
      const run = start(task, { do: 'query', port, fail });
      expect(await run.ended).toMatchObject(
        fail ? { kind: 'failed', error: { message: 'bad row' } } : { kind: 'succeeded' },
      );
      expect(run.logs[0]).toBe(`answer for ${run.id}`);
    }
  },
);

test('so does an async callback', async () => {
  await result('thread', { do: 'query', port });
  expect((await start('thread', { do: 'queryAsync', port }).ended).error.message).toBe('bad row');
});

test("an error from a connection that several runs use is a crash for all of them, and one's own is not", async () => {
  const neighbour = start('shared', { do: 'wait' });
  await neighbour.logged();
  expect(await start('shared', { do: 'ownSocket', port }).ended).toMatchObject({
    kind: 'failed',
    error: { message: 'mine' },
  });
  await result('shared', { do: 'query', port });
  const culprit = start('shared', { do: 'query', port, fail: true });
  const crashed = { kind: 'crashed', error: { message: expect.stringContaining('bad row') } };
  expect([await culprit.ended, await neighbour.ended]).toMatchObject([crashed, crashed]);
});

test.each(['thread', 'shared'])(
  "a %s run whose callback threw in a module's timer fails, and no other",
  async (task) => {
    const neighbour = start(task, { do: 'wait' });
    await neighbour.logged();
    expect(await start(task, { do: 'queued' }).ended).toMatchObject({ kind: 'failed', error: { name: 'TypeError' } });
    runners.cancel(neighbour.id);
    expect(await neighbour.ended).toEqual({ kind: 'cancelled' });
  },
);
