import type * as wire from '../../gen/taskwarden/v1/audit_pb.js';
import { RunState } from '../../gen/taskwarden/v1/run_pb.js';
import type { AuditEvent } from '../../model/audit.js';
import { RUN_STATES } from './run.js';
import { timestamp } from './time.js';

export function eventMessage(event: AuditEvent): wire.AuditEvent {
  return {
    $typeName: 'taskwarden.v1.AuditEvent',
    sequence: BigInt(event.sequence),
    time: timestamp(event.at),
    action: event.action,
    outcome: event.outcome,
    actor: event.actor,
    peer: event.peer ?? '',
    reason: event.reason ?? '',
    task: event.task ?? '',
    runId: event.runId ?? '',
    batchId: event.batchId ?? '',
    state: event.state ? RUN_STATES[event.state] : RunState.UNSPECIFIED,
    attempt: event.attempt ?? 0,
    version: event.version ?? '',
    node: event.node,
    input: event.input ? JSON.parse(event.input) : undefined,
    detail: event.detail ?? '',
    requestId: event.requestId ?? '',
    hash: event.hash,
  };
}
