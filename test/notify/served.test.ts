import { expect, test } from 'vitest';
import { taskwarden } from '../cli/taskwarden.js';
import { onEachStore, probe } from '../support/scenario.js';
import { notifyFile, SECRET, startReceiver, verified } from './receiver.js';

const input = { type: 'object', properties: { id: {}, hold: {}, password: { type: 'string', secret: true } } };
const plugins = { 'job.js': probe({ input }, "throw new Error('cannot log in with ' + input.password);") };

onEachStore('a node with --notify', ({ launch }) => {
  test('reports a failure without its secret, repeats it after a crash, and reports the crash', async () => {
    let isDown = true;
    const receiver = await startReceiver((response) => response.writeHead(isDown ? 500 : 204));
    const file = notifyFile([{ name: 'ops', url: receiver.url, secretEnv: 'HOOK_SECRET' }]);
    const args = ['--notify', file, '--lease', '3s'];
    const { node, ledger, start } = await launch({ plugins, args, env: { HOOK_SECRET: SECRET } });
    const failed = await start('job', { id: 'failed', password: 'swordfish' }, { wait: true });
    const metrics = async () => (await fetch(`${node.url}/metrics`)).text();
    await expect.poll(metrics).toContain('taskwarden_notifications_retrying{endpoint="ops"} 1');
    const [first] = receiver.requests;
    const data = {
      runId: failed.id,
      detail: expect.stringContaining('cannot log in'),
      url: `${node.url}/#/runs/${failed.id}`,
    };
    expect(verified(first)).toMatchObject({ type: 'run.failed', data });
    expect(first.body).not.toContain('swordfish');

    const held = await start('job', { id: 'held', hold: true });
    await ledger.saw('start held');
    await node.kill();
    isDown = false;
    await node.restart();
    await expect.poll(metrics).toContain('taskwarden_notifications_total{endpoint="ops",outcome="delivered"} 2');
    const [again, crash] = receiver.requests.slice(-2);
    expect(again.headers['webhook-id']).toBe(first.headers['webhook-id']);
    expect(verified(crash)).toMatchObject({ type: 'run.interrupted', data: { runId: held.id } });
  });
});

test('`notify test` says which endpoints take a message, which is signed with a secret from `notify secret`', async () => {
  const secret = (await taskwarden(['notify', 'secret'])).stdout.trim();
  const receiver = await startReceiver((response, { path }) => response.writeHead(path === '/hook' ? 200 : 404));
  const file = notifyFile([
    { name: 'ops', url: `${receiver.url}/hook`, secret },
    { name: 'chat', url: `${receiver.url}/wrong`, format: 'slack' },
  ]);
  const send = (...names: string[]) => taskwarden(['notify', 'test', '--notify', file, ...names]);
  expect(await send('ops')).toMatchObject({ code: 0, stdout: 'ops: delivered\n' });
  expect(verified(receiver.requests[0], secret)).toMatchObject({ type: 'notify.test' });
  expect(await send()).toMatchObject({ code: 1, stdout: expect.stringContaining('chat: not delivered: HTTP 404') });
  expect(await send('opps')).toMatchObject({ code: 2, stderr: expect.stringContaining('It has ops, chat') });
});
