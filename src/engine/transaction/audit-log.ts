import { type AuditEvent, type AuditOutcome, type ChainLink, chainHash } from '../../model/audit.js';
import type { Caller } from '../../model/caller.js';
import { clip } from '../../model/json.js';
import type { Draft } from './tallies.js';

/** What an audit event says besides who, when and where. */
export interface Note {
  readonly action: string;
  readonly outcome?: AuditOutcome;
  readonly input?: string;
  readonly detail?: string;
}

export type About = Pick<AuditEvent, 'task' | 'version' | 'runId' | 'batchId' | 'state' | 'attempt' | 'taskStatus'>;

/** The audit events of one transaction, numbered and chained as they are made. */
export class AuditLog {
  readonly events: AuditEvent[] = [];

  constructor(
    private readonly node: string,
    private readonly at: number,
    private readonly key: string | undefined,
  ) {}

  append(last: ChainLink, caller: Caller, note: Note, about: About): AuditEvent {
    const event: Draft<AuditEvent> = {
      sequence: last.sequence + 1,
      at: this.at,
      action: note.action,
      outcome: note.outcome ?? 'ok',
      actor: caller.actor.toWellFormed(),
      node: this.node,
      peer: caller.peer,
      reason: caller.reason && clip(caller.reason, 2000),
      requestId: caller.requestId && clip(caller.requestId, 200),
      task: about.task,
      version: about.version,
      runId: about.runId,
      batchId: about.batchId,
      state: about.state,
      attempt: about.attempt,
      taskStatus: about.taskStatus,
      input: note.input,
      detail: note.detail && clip(note.detail, 2000),
      hash: '',
    };
    event.hash = chainHash(last.hash, event, this.key);
    this.events.push(event);
    return event;
  }
}
