import { Code } from '@connectrpc/connect';
import { pino } from 'pino';
import { expect, test } from 'vitest';
import { NO_ACCESS_CONTROL } from '../../src/api/access/authenticator.js';
import { Api } from '../../src/api/api.js';
import { TaskService } from '../../src/gen/taskwarden/v1/task_service_pb.js';
import { failureOf } from './fixture.js';

// No request is known to cause one, so a transport that throws stands for the defect. The call never reaches the engine.
test("a defect is INTERNAL to the caller, and its cause is only in the node's log", async () => {
  const [logged, ended] = [[], []];
  const api = new Api({
    engine: { nodeId: 'node-1' },
    authenticator: NO_ACCESS_CONTROL,
    logger: pino({}, { write: (line) => logged.push(JSON.parse(line)) }),
    onCallEnd: (...call) => ended.push(call),
  });
  const exchange = { header: () => undefined, read: () => Promise.reject(new TypeError('private detail')) };
  expect(await failureOf(api.unary(TaskService.method.listTasks, exchange))).toMatchObject({
    code: Code.Internal,
    message: 'an unexpected error occurred: see the log of node node-1',
  });
  const { details } = await api.unary(TaskService.method.listTasks, exchange).catch((error) => error);
  expect(details).toMatchObject([{ value: { reason: 'INTERNAL' } }]);
  expect(logged[0]).toMatchObject({ rpc: 'ListTasks', err: { message: 'private detail' } });
  expect(ended[0]).toEqual(['ListTasks', Code.Internal]);
});
