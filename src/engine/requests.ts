import type { Batch } from '../model/batch.js';
import type { Caller } from '../model/caller.js';
import { ServiceError } from '../model/errors.js';
import { isId } from '../model/ids.js';
import { clip, digest, type JsonObject } from '../model/json.js';
import type { Run } from '../model/run.js';
import { appendItems, checkItems, openBatch } from './batches/intake.js';
import { auditBatch, stopBatch } from './batches/outcomes.js';
import type { BatchRequest, RunAction, StartRequest, Subject, TaskView } from './contract.js';
import { getBatch } from './listings.js';
import { notFound, pluginNamed } from './not-found.js';
import type { EngineOptions } from './options.js';
import { type Admitted, admit, auditJoin } from './runs/admission.js';
import { candidateOf, noteWithInput } from './runs/candidate.js';
import { CONTROLS, type Forgotten, forget } from './runs/control.js';
import { cancellation } from './runs/ending.js';
import type { TaskRegistry } from './tasks/registry.js';
import { earlierTarget, keepReceipt, repeatable } from './turn/receipts.js';
import type { Turn } from './turn/turn.js';
import type { Command, TurnLoop } from './turn/turn-loop.js';

/** Turns callers' requests for changes into commands, and sees that every refusal is audited. */
export class Requests {
  /** Set at shutdown: the refusal that new work gets. */
  closed: ServiceError | undefined;

  constructor(
    private readonly options: EngineOptions,
    private readonly turns: TurnLoop,
    private readonly registry: TaskRegistry,
  ) {}

  start(caller: Caller, { task, input, timeoutMs, priority }: StartRequest): Promise<Admitted> {
    const action = 'run.start';
    return this.ask(caller, { action, task }, () => {
      const { spec, checker } = pluginNamed(this.admitting(), task);
      const candidate = candidateOf(spec, checker.check(input));
      const request = repeatable(caller, candidate.identity);
      return {
        input: candidate.input,
        dedupKey: candidate.dedupKey,
        receiptKey: request?.key,
        async decide(turn) {
          const earlier = earlierTarget(turn, request);
          if (earlier) {
            const run = await runIn(turn, earlier);
            auditJoin(turn, caller, run, { action, detail: 'repeated a request id' });
            return { run, deduplicated: true };
          }
          const admitted = await admit(turn, caller, candidate, { action, timeoutMs, priority });
          keepReceipt(turn, request, admitted.run.id);
          // The same turn may go on to claim it.
          return {
            deduplicated: admitted.deduplicated,
            get run() {
              return turn.runs.peek(admitted.run.id) ?? admitted.run;
            },
          };
        },
      };
    });
  }

  changeRun(caller: Caller, action: RunAction, runId: string): Promise<Run> {
    return this.ask(caller, { action: `run.${action}`, runId }, () => {
      const catalog = action === 'retry' ? this.admitting() : this.options.catalog;
      if (!isId(runId)) throw notFound('run', runId);
      return { runId, decide: async (turn) => CONTROLS[action](turn, await runIn(turn, runId), caller, catalog) };
    });
  }

  forgetInput(caller: Caller, task: string, input: JsonObject): Promise<Forgotten> {
    return this.ask(caller, { action: 'input.forget', task }, () => {
      const { spec, checker } = pluginNamed(this.options.catalog, task);
      const candidate = candidateOf(spec, checker.check(input));
      return { dedupKey: candidate.identity, decide: (turn) => forget(turn, caller, candidate) };
    });
  }

  setTaskPaused(caller: Caller, task: string, paused: boolean): Promise<TaskView> {
    return this.ask(caller, { action: paused ? 'task.pause' : 'task.resume', task }, () => {
      const { spec } = pluginNamed(this.options.catalog, task);
      return { decide: (turn) => this.registry.setPaused(turn, caller, spec, paused) };
    });
  }

  startBatch(caller: Caller, batchRequest: BatchRequest): Promise<Batch> {
    const { task, inputs } = batchRequest;
    const action = 'batch.start';
    return this.ask(caller, { action, task }, async () => {
      const plugin = pluginNamed(this.admitting(), task);
      const items = await checkItems(plugin, inputs, !!caller.requestId);
      const request = repeatable(caller, digest(`batch ${task} ${items.fingerprint}`));
      return {
        receiptKey: request?.key,
        decide: async (turn) => {
          const earlier = earlierTarget(turn, request);
          if (earlier) return repeatedBatch(turn, caller, action, earlier);
          const batch = await openBatch(turn, caller, plugin.spec, batchRequest, items, this.options.limits.batchItems);
          keepReceipt(turn, request, batch.id);
          return batch;
        },
      };
    });
  }

  appendBatch(caller: Caller, batchId: string, inputs: Iterable<JsonObject>, close: boolean): Promise<Batch> {
    const action = 'batch.append';
    return this.ask(caller, { action, batchId }, async () => {
      const { store, limits } = this.options;
      const plugin = pluginNamed(this.admitting(), (await getBatch(store, batchId)).task);
      const items = await checkItems(plugin, inputs, !!caller.requestId);
      const request = repeatable(caller, digest(`append ${batchId} ${close} ${items.fingerprint}`));
      return {
        receiptKey: request?.key,
        async decide(turn) {
          if (earlierTarget(turn, request)) return repeatedBatch(turn, caller, action, batchId);
          const batch = appendItems(turn, caller, await batchIn(turn, batchId), items, close, limits.batchItems);
          keepReceipt(turn, request, batchId);
          return batch;
        },
      };
    });
  }

  cancelBatch(caller: Caller, batchId: string): Promise<Batch> {
    const action = 'batch.cancel';
    return this.ask(caller, { action, batchId }, () => ({
      async decide(turn) {
        const batch = await batchIn(turn, batchId);
        if (batch.state !== 'running') {
          const message = `batch ${batchId} has ended (${batch.state.replaceAll('_', ' ')}): there is nothing to cancel`;
          throw new ServiceError('failed_precondition', 'WRONG_STATE', message, { metadata: { batch_id: batchId } });
        }
        if (batch.stopping) auditBatch(turn, caller, batch, { action, detail: 'was stopping already' });
        else await stopBatch(turn, batchId, 'cancelled', caller, cancellation(caller).message);
        return batchIn(turn, batchId);
      },
    }));
  }

  async recordRefusal(caller: Caller, subject: Subject, error: ServiceError): Promise<void> {
    // With the store away there is nowhere to record it, and the caller is refused either way.
    await this.turns.submit({ decide: (turn) => this.auditRefusal(turn, caller, subject, error) }).catch(() => {});
  }

  /** `prepare` does the checking that needs no turn. */
  private async ask<T>(
    caller: Caller,
    subject: Subject,
    prepare: () => Prepared<T> | Promise<Prepared<T>>,
  ): Promise<T> {
    let command: Prepared<T>;
    try {
      command = await prepare();
    } catch (error) {
      if (error instanceof ServiceError) await this.recordRefusal(caller, subject, error);
      throw error;
    }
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
    const version = task && this.options.catalog.plugins.get(task)?.spec.version;
    turn.audit(caller, input === undefined ? note : noteWithInput(note, input), { task, version, runId, batchId });
  }

  private admitting(): EngineOptions['catalog'] {
    if (this.closed) throw this.closed;
    return this.options.catalog;
  }
}

type Prepared<T> = Command<T> & { readonly input?: string };

async function runIn(turn: Turn, id: string): Promise<Run> {
  const run = await turn.runs.get(id);
  if (!run) throw notFound('run', id);
  return run;
}

async function batchIn(turn: Turn, id: string): Promise<Batch> {
  return turn.batch(id) ?? getBatch(turn.store, id);
}

async function repeatedBatch(turn: Turn, caller: Caller, action: string, id: string): Promise<Batch> {
  const batch = await batchIn(turn, id);
  auditBatch(turn, caller, batch, { action, outcome: 'joined', detail: 'repeated a request id' });
  return batch;
}
