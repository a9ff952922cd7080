import type { Caller } from '../../model/caller.js';
import type { ServiceError } from '../../model/errors.js';
import { clip } from '../../model/json.js';
import type { Subject } from '../contract.js';
import { noteWithInput } from '../runs/candidate.js';
import { type Command, isRefusal } from '../transaction/command-queue.js';
import type { CommitLoop } from '../transaction/commit-loop.js';
import type { Transaction } from '../transaction/transaction.js';
import { earlierTarget, type Fingerprint, type Repeatable, rememberTarget, repeatable } from './idempotency.js';

/** Does the checking that needs no transaction. `input` is for the audit event, should the command refuse. */
type Prepare<T> = () => Prepared<T> | Promise<Prepared<T>>;
type Prepared<T> = Pick<Command<T>, 'runId' | 'dedupKey' | 'decide'> & { readonly input?: string };

/** Submits callers' commands. It sees that every refusal is audited, and that a request id is acted on once. */
export class CommandGateway {
  constructor(private readonly commits: CommitLoop) {}

  async submit<T>(caller: Caller, subject: Subject, prepare: Prepare<T>): Promise<T> {
    const command = await prepared(prepare);
    return this.send(caller, subject, command, command.decide);
  }

  /** A known request id gets its first answer, even if the task has since changed so that the request would be refused. */
  async submitOnce<T extends { readonly id: string }>(
    caller: Caller,
    subject: Subject,
    fingerprint: Fingerprint,
    { prepare, repeat }: { prepare: Prepare<T>; repeat(tx: Transaction, id: string): Promise<T> },
  ): Promise<T> {
    const command = await prepared(prepare);
    let request: Repeatable | undefined;
    try {
      request = repeatable(caller, fingerprint);
    } catch (error) {
      // An input that cannot even be read was not part of any earlier request.
      return this.submit(caller, subject, () => Promise.reject(error));
    }
    if (!request) return this.send(caller, subject, command, command.decide);
    const decide = async (tx: Transaction): Promise<T> => {
      const earlier = earlierTarget(tx, request);
      if (earlier) return repeat(tx, earlier);
      const answer = await command.decide(tx);
      rememberTarget(tx, request, answer.id);
      return answer;
    };
    return this.send(caller, subject, command, decide, request.key);
  }

  async recordRefusal(caller: Caller, subject: Subject, error: ServiceError): Promise<void> {
    // With the store away there is nowhere to record it, and the caller is refused either way.
    await this.commits.submit({ decide: (tx) => auditRefusal(tx, caller, subject, error) }).catch(() => {});
  }

  private send<T>(
    caller: Caller,
    subject: Subject,
    { runId, dedupKey, input }: Prepared<T>,
    decide: Command<T>['decide'],
    idempotencyKey?: string,
  ): Promise<T> {
    const refused: Command<T>['refused'] = (tx, error) => auditRefusal(tx, caller, subject, error, input);
    return this.commits.submit({ runId, dedupKey, idempotencyKey, decide, refused });
  }
}

function auditRefusal(tx: Transaction, caller: Caller, subject: Subject, error: ServiceError, input?: string): void {
  const denied = error.code === 'permission_denied' || error.code === 'unauthenticated';
  const note = { action: subject.action, outcome: denied ? 'denied' : 'refused', detail: error.message } as const;
  const [runId, batchId] = [subject.runId, subject.batchId].map((id) => (id ? clip(id, 100) : undefined));
  const task =
    (runId && tx.runs.peek(runId)?.task) ||
    (batchId && tx.batch(batchId)?.task) ||
    (subject.task ? clip(subject.task, 200) : undefined);
  const version = task && tx.deployment.tasks.get(task)?.policy.version;
  tx.audit(caller, input === undefined ? note : noteWithInput(note, input), { task, version, runId, batchId });
}

/** A request that fails its checks becomes a command that refuses, so that a transaction audits it. */
async function prepared<T>(prepare: Prepare<T>): Promise<Prepared<T>> {
  try {
    return await prepare();
  } catch (error) {
    if (!isRefusal(error)) throw error;
    return { decide: () => Promise.reject(error) };
  }
}
