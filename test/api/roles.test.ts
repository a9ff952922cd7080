import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Code } from '@connectrpc/connect';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { TaskService } from '../../src/gen/taskwarden/v1/task_service_pb.js';
import { startNode, type TestNode, tempFolder } from '../support/node.js';
import { BOTH_PORTS, clientOf, ECHO, failureOf, metric, tokenEntry } from './fixture.js';

const ROLES = ['viewer', 'operator', 'approver', 'admin'];
const OPERATORS = ['operator', 'admin'];
const APPROVERS = ['approver', 'admin'];

/** Who may call each RPC, and the action under which a denial is audited. */
const EXPECTED = {
  ListTasks: [ROLES, 'read'],
  StartTask: [OPERATORS, 'run.start'],
  WatchStatus: [ROLES, 'read'],
  GetRun: [ROLES, 'read'],
  ListRuns: [ROLES, 'read'],
  CancelRun: [OPERATORS, 'run.cancel'],
  PauseRun: [OPERATORS, 'run.pause'],
  ResumeRun: [OPERATORS, 'run.resume'],
  RetryRun: [OPERATORS, 'run.retry'],
  ApproveRun: [APPROVERS, 'run.approve'],
  RejectRun: [APPROVERS, 'run.reject'],
  PauseTask: [OPERATORS, 'task.pause'],
  ResumeTask: [OPERATORS, 'task.resume'],
  ForgetInput: [OPERATORS, 'input.forget'],
  StartBatch: [OPERATORS, 'batch.start'],
  AppendBatch: [OPERATORS, 'batch.append'],
  GetBatch: [ROLES, 'read'],
  ListBatches: [ROLES, 'read'],
  CancelBatch: [OPERATORS, 'batch.cancel'],
  StreamBatchResults: [ROLES, 'read'],
  ListAuditEvents: [ROLES, 'read'],
  GetCaller: [ROLES, 'read'],
  ListNodes: [ROLES, 'read'],
  AnswerRun: [[...OPERATORS, 'approver'], 'run.answer'],
  SetTaskLimits: [OPERATORS, 'task.limits'],
  RetryBatch: [OPERATORS, 'batch.retry'],
  CancelRuns: [OPERATORS, 'runs.cancel'],
  RetryRuns: [OPERATORS, 'runs.retry'],
};

/** The roles of the two calls for files are tested with the files. */
const METHODS = TaskService.methods.filter(({ name }) => !name.endsWith('loadFile'));

const folder = tempFolder();
let node: TestNode;
/** A finished run and batch of each task. */
const made = {};

beforeAll(async () => {
  const tokens = ROLES.flatMap((role) => [tokenEntry(role, role), tokenEntry(`billing-${role}`, role, ['billing-*'])]);
  folder.write('auth.json', JSON.stringify({ tokens }));
  node = await startNode({
    plugins: { 'billing-sync.js': ECHO, 'payroll-sync.js': ECHO, 'payroll-broken.js': 'export default {' },
    args: ['--auth', join(folder.path, 'auth.json')],
    token: 'admin',
  });
  for (const task of ['billing-sync', 'payroll-sync']) {
    const { run } = await node.client.startTask({ task, wait: true });
    const { batch } = await node.client.startBatch({ task, inputs: [{}] });
    await failureOf(node.client.streamBatchResults({ batchId: batch.id }));
    made[task] = { task, runId: run.id, batchId: batch.id };
  }
});
afterAll(async () => {
  await node?.stop();
  folder.remove();
});

/** What else some requests need to be valid. Each takes the fields that it has. */
const OTHER_FIELDS = {
  inputs: [{}],
  name: 'go',
  answer: { kind: { case: 'boolValue', value: true } },
  clearRate: true,
};

/** Calls an RPC about a task, its run or its batch, whichever its request names first. */
function callAbout(client, method, task) {
  if (method.name === 'WatchStatus') return client.watchStatus({ target: { case: 'runId', value: made[task].runId } });
  const name = method.input.fields[0]?.localName;
  return client[method.localName](name ? { [name]: made[task][name], ...OTHER_FIELDS } : {});
}

describe.each(BOTH_PORTS)('over %s', (protocol) => {
  test.each(METHODS.map((method) => [method.name, method]))('%s with every role', async (name, method) => {
    const [allowed, action] = EXPECTED[name];
    const check = async (token, task, permitted) => {
      const failure = await failureOf(callAbout(clientOf(node, protocol, token), method, task));
      // A finished run or batch refuses most changes, which shows as well that the call reached the engine.
      if (permitted)
        return expect([undefined, Code.FailedPrecondition], `${token} on ${task}`).toContain(failure?.code);
      expect(failure, `${token} on ${task}`).toMatchObject({ code: Code.PermissionDenied, reason: 'ROLE_REQUIRED' });
      const { events } = await node.client.listAuditEvents({ actor: token, action, newestFirst: true, pageSize: 1 });
      expect(events).toMatchObject([{ outcome: 'denied', task, detail: expect.stringContaining(name) }]);
    };
    await Promise.all(
      ROLES.map(async (role) => {
        await check(role, 'payroll-sync', allowed.includes(role));
        await check(`billing-${role}`, 'billing-sync', allowed.includes(role));
        await check(`billing-${role}`, 'payroll-sync', method.input.fields.length === 0);
      }),
    );
    for (const token of [undefined, 'guess']) {
      const failure = await failureOf(callAbout(clientOf(node, protocol, token), method, 'billing-sync'));
      expect(failure.code).toBe(Code.Unauthenticated);
    }
  });

  test('lists show a limited caller nothing of other tasks', async () => {
    const client = clientOf(node, protocol, 'billing-viewer');
    const tasksIn = (entries) => [...new Set(entries.map((entry) => entry.task ?? entry.name))];
    const { tasks, loadErrors } = await client.listTasks({});
    expect(tasksIn(tasks)).toEqual(['billing-sync']);
    expect(loadErrors).toEqual([]);
    expect((await node.client.listTasks({})).loadErrors).toHaveLength(1);
    expect(tasksIn((await client.listRuns({})).runs)).toEqual(['billing-sync']);
    expect(tasksIn((await client.listBatches({})).batches)).toEqual(['billing-sync']);
    expect(tasksIn((await client.listAuditEvents({ pageSize: 1000 })).events)).toEqual(['billing-sync']);
    const { runId, batchId } = made['payroll-sync'];
    for (const filter of [{ runId }, { batchId }]) {
      expect((await client.listRuns(filter)).runs).toEqual([]);
      expect((await client.listAuditEvents(filter)).events).toEqual([]);
    }
  });

  test('a watch of everything shows a limited caller only their tasks', async () => {
    const client = clientOf(node, protocol, 'billing-viewer');
    for (const target of [
      { case: 'task', value: 'payroll-sync' },
      { case: 'batchId', value: made['payroll-sync'].batchId },
    ]) {
      expect((await failureOf(client.watchStatus({ target }))).code).toBe(Code.PermissionDenied);
    }
    const leaving = new AbortController();
    const seen = new Set();
    let last: string | undefined;
    for await (const { update } of client.watchStatus({}, { signal: leaving.signal })) {
      seen.add(update.value.task ?? update.value.name);
      if (last === undefined) {
        await node.client.startTask({ task: 'payroll-sync', wait: true });
        last = (await node.client.startTask({ task: 'billing-sync' })).run.id;
      }
      if (update.value.id === last) break;
    }
    leaving.abort();
    expect([...seen]).toEqual(['billing-sync']);
  });
});

test('near names are only those that the caller may see', async () => {
  const request = { task: 'billing-oll-sync' };
  const hidden = await failureOf(clientOf(node, 'gRPC', 'billing-operator').startTask(request));
  expect(hidden).toMatchObject({ code: Code.NotFound, message: expect.stringContaining('billing-sync') });
  writeFileSync(join(node.plugins, 'xbilling-oll-sync.js'), ECHO);
  await expect.poll(async () => (await failureOf(node.client.startTask(request))).message).toContain('xbilling');
  const client = clientOf(node, 'gRPC', 'billing-operator');
  for (const call of [
    () => client.startTask(request),
    () => client.pauseTask(request),
    () => client.watchStatus({ target: { case: 'task', value: request.task } }),
  ]) {
    expect(JSON.stringify(await failureOf(call()))).not.toContain('xbilling');
  }
  for (const filter of [request, {}]) {
    const { events } = await client.listAuditEvents({ ...filter, newestFirst: true });
    expect(events.map(({ detail }) => detail).join()).not.toContain('xbilling');
  }
});

test('metrics need a token, and name only its tasks', async () => {
  const series = (task) => `taskwarden_runs{task="${task}",state="paused"}`;
  const as = (token) => ({ authorization: `Bearer ${token}` });
  expect((await fetch(`${node.url}/metrics`)).status).toBe(401);
  expect(await metric(node, series('payroll-sync'), as('viewer'))).toBe(0);
  expect(await metric(node, series('billing-sync'), as('billing-viewer'))).toBe(0);
  expect(await (await fetch(`${node.url}/metrics`, { headers: as('billing-viewer') })).text()).not.toContain('payroll');
  expect((await fetch(`${node.url}/readyz`)).status).toBe(200);
});

test('GetCaller tells callers their grants, and runs carry their name', async () => {
  const client = clientOf(node, 'gRPC', 'billing-operator');
  expect(await client.getCaller({})).toMatchObject({
    actor: 'billing-operator',
    authenticated: true,
    grants: [{ role: 'operator', tasks: ['billing-*'] }],
  });
  expect((await client.startTask({ task: 'billing-sync' })).run.actor).toBe('billing-operator');
});

test('a flood of unauthenticated callers leaves a few events and a count', async () => {
  const denied = async () => (await node.client.listAuditEvents({ actor: 'anonymous', pageSize: 1000 })).events;
  await node.kill('SIGTERM');
  await node.restart();
  const before = (await denied()).length;
  const unauthenticated = clientOf(node, 'gRPC');
  await Promise.all(Array.from({ length: 300 }, () => failureOf(unauthenticated.startTask({ task: 'billing-sync' }))));
  await node.kill('SIGTERM');
  await node.restart();
  const events = (await denied()).slice(before);
  expect(events.map(({ action }) => action)).toEqual([...Array(10).fill('run.start'), 'access.summary']);
  expect(events.at(-1)).toMatchObject({ outcome: 'denied', detail: expect.stringContaining('290 more') });
});
