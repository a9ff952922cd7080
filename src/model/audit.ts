import { createHmac, hash } from 'node:crypto';
import type { RunState } from './run.js';

export type AuditOutcome = 'ok' | 'joined' | 'refused' | 'denied';

/** One entry of the trail, which is also what watchers replay. Every field is a plain, well-formed scalar. */
export interface AuditEvent {
  /** From 1, with no gaps. */
  readonly sequence: number;
  /** Never less than that of the event before. */
  readonly at: number;
  readonly action: string;
  readonly outcome: AuditOutcome;
  readonly actor: string;
  readonly node: string;
  readonly peer?: string;
  readonly reason?: string;
  readonly requestId?: string;
  readonly task?: string;
  readonly version?: string;
  readonly runId?: string;
  readonly batchId?: string;
  /** Present only where the event changed the run. */
  readonly state?: RunState;
  readonly attempt?: number;
  /** Present only where the event changed the task's status. */
  readonly taskStatus?: 'idle' | 'executing';
  /** JSON text, with secrets masked. */
  readonly input?: string;
  readonly detail?: string;
  readonly hash: string;
}

/** A point in the chain: an event's sequence and hash. */
export interface ChainLink {
  readonly sequence: number;
  readonly hash: string;
}

export const CHAIN_START: ChainLink = { sequence: 0, hash: '' };

/** The order of the fields is part of the stored format. */
export function chainHash(previous: string, event: Omit<AuditEvent, 'hash'>, key?: string): string {
  const text = JSON.stringify([
    previous,
    event.sequence,
    event.at,
    event.action,
    event.outcome,
    event.actor,
    event.node,
    event.peer,
    event.reason,
    event.requestId,
    event.task,
    event.version,
    event.runId,
    event.batchId,
    event.state,
    event.attempt,
    event.taskStatus,
    event.input,
    event.detail,
  ]);
  return key === undefined ? hash('sha256', text) : createHmac('sha256', key).update(text).digest('hex');
}

export function eventWeight(event: AuditEvent): number {
  return 400 + (event.input?.length ?? 0) + (event.detail?.length ?? 0) + (event.reason?.length ?? 0);
}

export const NO_AUDIT_KEY = 'none';

/** Names a key in the store and in the trail. */
export function auditKeyId(key: string | undefined): string {
  return key === undefined ? NO_AUDIT_KEY : createHmac('sha256', key).update('audit key id').digest('hex').slice(0, 16);
}

/** The event that records a change of key. It is the first that is hashed with the new one. */
export const KEY_CHANGE = 'audit.key';

export function formatKeyChange(fromId: string, toId: string): string {
  return `from ${fromId} to ${toId}`;
}

export function parseKeyChange(detail: string | undefined): { fromId: string; toId: string } | undefined {
  const [, fromId, toId] = /^from (\w+) to (\w+)$/.exec(detail ?? '') ?? [];
  return fromId && toId ? { fromId, toId } : undefined;
}
