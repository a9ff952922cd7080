import type { TaskService } from '../../gen/taskwarden/v1/task_service_pb.js';
import type { Permission } from './principal.js';

export interface Rule {
  readonly permission: Permission;
  /** What the audit trail calls a refused call. */
  readonly action: string;
}

export const READ: Rule = { permission: 'read', action: 'read' };

const operate = (action: string): Rule => ({ permission: 'operate', action });
const approve = (action: string): Rule => ({ permission: 'approve', action });

export const RULES: Readonly<Record<keyof typeof TaskService.method, Rule>> = {
  listTasks: READ,
  startTask: operate('run.start'),
  watchStatus: READ,
  getRun: READ,
  listRuns: READ,
  cancelRun: operate('run.cancel'),
  pauseRun: operate('run.pause'),
  resumeRun: operate('run.resume'),
  retryRun: operate('run.retry'),
  approveRun: approve('run.approve'),
  rejectRun: approve('run.reject'),
  pauseTask: operate('task.pause'),
  resumeTask: operate('task.resume'),
  forgetInput: operate('input.forget'),
  startBatch: operate('batch.start'),
  appendBatch: operate('batch.append'),
  getBatch: READ,
  listBatches: READ,
  cancelBatch: operate('batch.cancel'),
  streamBatchResults: READ,
  listAuditEvents: READ,
  getCaller: READ,
  listNodes: READ,
  answerRun: { permission: 'answer', action: 'run.answer' },
  setTaskLimits: operate('task.limits'),
  retryBatch: operate('batch.retry'),
  cancelRuns: operate('runs.cancel'),
  retryRuns: operate('runs.retry'),
  uploadFile: operate('file.upload'),
  downloadFile: READ,
};
