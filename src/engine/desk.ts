import type { Caller } from '../model/caller.js';
import { ServiceError } from '../model/errors.js';
import { clip } from '../model/json.js';
import type { Catalog } from '../runner/contract.js';
import type { Subject } from './contract.js';
import { noteWithInput } from './runs/candidate.js';
import { earlierTarget, type Fingerprint, keepReceipt, repeatable } from './turn/receipts.js';
import type { Turn } from './turn/turn.js';
import type { Command, TurnLoop } from './turn/turn-loop.js';

/** Does the checking that needs no turn. `input` is for the audit event, should the command refuse. */
type Prepare<T> = () => Prepared<T> | Promise<Prepared<T>>;
type Prepared<T> = Command<T> & { readonly input?: string };

/** Submits callers' commands. It sees that every refusal is audited, and that a request id is acted on once. */
export class Desk {
  constructor(
    private readonly catalog: Catalog,
    private readonly turns: TurnLoop,
  ) {}

  async ask<T>(caller: Caller, subject: Subject, prepare: Prepare<T>): Promise<T> {
    return this.submit(caller, subject, await prepared(prepare));
  }

  /** A known request id gets its first answer, even if the task has since changed so that the request would be refused. */
  async askOnce<T extends { readonly id: string }>(
    caller: Caller,
    subject: Subject,
    fingerprint: Fingerprint,
    { prepare, repeat }: { prepare: Prepare<T>; repeat(turn: Turn, id: string): Promise<T> },
  ): Promise<T> {
    const command = await prepared(prepare);
    const request = repeatable(caller, fingerprint);
    if (!request) return this.submit(caller, subject, command);
    return this.submit(caller, subject, {
      ...command,
      receiptKey: request.key,
      async decide(turn) {
        const earlier = earlierTarget(turn, request);
        if (earlier) return repeat(turn, earlier);
        const answer = await command.decide(turn);
        keepReceipt(turn, request, answer.id);
        return answer;
      },
    });
  }

  async recordRefusal(caller: Caller, subject: Subject, error: ServiceError): Promise<void> {
    // With the store away there is nowhere to record it, and the caller is refused either way.
    await this.turns.submit({ decide: (turn) => this.auditRefusal(turn, caller, subject, error) }).catch(() => {});
  }

  private submit<T>(caller: Caller, subject: Subject, command: Prepared<T>): Promise<T> {
    command.refused = (turn, error) => this.auditRefusal(turn, caller, subject, error, command.input);
    return this.turns.submit(command);
  }

  private auditRefusal(turn: Turn, caller: Caller, subject: Subject, error: ServiceError, input?: string): void {
    const denied = error.code === 'permission_denied' || error.code === 'unauthenticated';
    const note = { action: subject.action, outcome: denied ? 'denied' : 'refused', detail: error.message } as const;
    const [runId, batchId] = [subject.runId, subject.batchId].map((id) => (id ? clip(id, 100) : undefined));
    const task =
      (runId && turn.runs.peek(runId)?.task) ||
      (batchId && turn.batch(batchId)?.task) ||
      (subject.task ? clip(subject.task, 200) : undefined);
    const version = task && this.catalog.plugins.get(task)?.spec.version;
    turn.audit(caller, input === undefined ? note : noteWithInput(note, input), { task, version, runId, batchId });
  }
}

/** A request that fails its checks becomes a command that refuses, so that a turn audits it. */
async function prepared<T>(prepare: Prepare<T>): Promise<Prepared<T>> {
  try {
    return await prepare();
  } catch (error) {
    if (!(error instanceof ServiceError) || error.code === 'unavailable') throw error;
    return { decide: () => Promise.reject(error) };
  }
}
