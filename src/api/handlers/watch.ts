import type { WatchTarget, WatchUpdate } from '../../engine/contract.js';
import type { WatchStatusRequest, WatchStatusResponse } from '../../gen/taskwarden/v1/task_service_pb.js';
import type { Permit } from '../access/permit.js';
import { cursorOf } from '../fields.js';
import { batchMessage } from '../messages/batch.js';
import { logMessage, runMessage } from '../messages/run.js';
import { taskMessage } from '../messages/task.js';
import { timestamp } from '../messages/time.js';
import { oncePerObject } from '../once.js';
import type { Handlers } from './handler.js';

/** Watchers that share an update share its message, and through that its encoding. */
const sharedMessage = oncePerObject(
  (update: WatchUpdate): WatchStatusResponse => ({
    $typeName: 'taskwarden.v1.WatchStatusResponse',
    cursor: update.cursor,
    update: changeOf(update),
    changedAt: update.kind === 'run' ? timestamp(update.changedAt) : undefined,
  }),
);

export const watchHandlers: Pick<Handlers, 'watchStatus'> = {
  async *watchStatus(request, call) {
    const { permit } = call;
    const target = await permittedTarget(request.target, permit);
    for await (const updates of call.engine.watch(target, cursorOf(request), call.signal)) {
      const visible = permit.limited ? updates.filter(({ taskName }) => permit.sees(taskName)) : updates;
      yield visible.map(sharedMessage);
    }
  },
};

async function permittedTarget(target: WatchStatusRequest['target'], permit: Permit): Promise<WatchTarget> {
  switch (target.case) {
    case 'runId':
      return { kind: 'run', id: await permit.run(target.value) };
    case 'batchId':
      return { kind: 'batch', id: await permit.batch(target.value) };
    case 'task':
      return { kind: 'task', name: permit.task(target.value) };
    case undefined:
      permit.anyTask();
      return { kind: 'all' };
  }
}

function changeOf(update: WatchUpdate): WatchStatusResponse['update'] {
  switch (update.kind) {
    case 'run':
      return { case: 'run', value: runMessage(update.run) };
    case 'task':
      return { case: 'task', value: taskMessage(update.task) };
    case 'batch':
      return { case: 'batch', value: batchMessage(update.batch) };
    case 'log':
      return { case: 'log', value: logMessage(update.runId, update.attempt, update.line) };
  }
}
