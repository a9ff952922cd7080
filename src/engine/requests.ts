import type { Batch } from '../model/batch.js';
import type { Caller } from '../model/caller.js';
import { ServiceError } from '../model/errors.js';
import { isId } from '../model/ids.js';
import type { JsonObject } from '../model/json.js';
import type { Run } from '../model/run.js';
import { appendItems, checkItems, openBatch } from './batches/intake.js';
import { auditBatch, stopBatch } from './batches/outcomes.js';
import type { BatchRequest, RunAction, StartRequest, TaskView } from './contract.js';
import type { Desk } from './desk.js';
import { getBatch } from './listings.js';
import { notFound, pluginNamed } from './not-found.js';
import type { EngineOptions } from './options.js';
import { type Admitted, admit, auditJoin } from './runs/admission.js';
import { candidateOf } from './runs/candidate.js';
import { CONTROLS, type Forgotten, forget } from './runs/control.js';
import { cancellation } from './runs/ending.js';
import type { TaskRegistry } from './tasks/registry.js';
import { Fingerprint } from './turn/receipts.js';
import type { Turn } from './turn/turn.js';

/** Turns callers' requests for changes into commands. */
export class Requests {
  /** Set at shutdown: the refusal that new work gets. */
  closed: ServiceError | undefined;

  constructor(
    private readonly options: EngineOptions,
    private readonly desk: Desk,
    private readonly registry: TaskRegistry,
  ) {}

  async start(caller: Caller, { task, input, timeoutMs, priority }: StartRequest): Promise<Admitted> {
    const action = 'run.start';
    const fingerprint = new Fingerprint(caller, `run ${task}`, [input]);
    const started = await this.desk.askOnce<Started>(caller, { action, task }, fingerprint, {
      prepare: () => {
        fingerprint.inputs().next();
        const { spec, checker } = pluginNamed(this.admitting(), task);
        const candidate = candidateOf(spec, checker.check(input));
        return {
          input: candidate.input,
          dedupKey: candidate.dedupKey,
          decide: async (turn) =>
            startedIn(turn, await admit(turn, caller, candidate, { action, timeoutMs, priority })),
        };
      },
      async repeat(turn, id) {
        const run = await runIn(turn, id);
        auditJoin(turn, caller, run, { action, detail: 'repeated a request id' });
        return startedIn(turn, { run, deduplicated: true });
      },
    });
    return started.latest();
  }

  changeRun(caller: Caller, action: RunAction, runId: string): Promise<Run> {
    return this.desk.ask(caller, { action: `run.${action}`, runId }, () => {
      const catalog = action === 'retry' ? this.admitting() : this.options.catalog;
      if (!isId(runId)) throw notFound('run', runId);
      return { runId, decide: async (turn) => CONTROLS[action](turn, await runIn(turn, runId), caller, catalog) };
    });
  }

  forgetInput(caller: Caller, task: string, input: JsonObject): Promise<Forgotten> {
    return this.desk.ask(caller, { action: 'input.forget', task }, () => {
      const { spec, checker } = pluginNamed(this.options.catalog, task);
      const candidate = candidateOf(spec, checker.check(input));
      return { dedupKey: candidate.identity, decide: (turn) => forget(turn, caller, candidate) };
    });
  }

  setTaskPaused(caller: Caller, task: string, paused: boolean): Promise<TaskView> {
    return this.desk.ask(caller, { action: paused ? 'task.pause' : 'task.resume', task }, () => {
      const { spec } = pluginNamed(this.options.catalog, task);
      return { decide: (turn) => this.registry.setPaused(turn, caller, spec, paused) };
    });
  }

  startBatch(caller: Caller, request: BatchRequest): Promise<Batch> {
    const { task } = request;
    const action = 'batch.start';
    const fingerprint = new Fingerprint(caller, `batch ${task}`, request.inputs);
    return this.desk.askOnce(caller, { action, task }, fingerprint, {
      prepare: async () => {
        const plugin = pluginNamed(this.admitting(), task);
        const items = await checkItems(plugin, fingerprint.inputs());
        return {
          decide: (turn) => openBatch(turn, caller, plugin.spec, request, items, this.options.limits.batchItems),
        };
      },
      repeat: (turn, id) => repeatedBatch(turn, caller, action, id),
    });
  }

  appendBatch(caller: Caller, batchId: string, inputs: Iterable<JsonObject>, close: boolean): Promise<Batch> {
    const { store, limits } = this.options;
    const action = 'batch.append';
    const fingerprint = new Fingerprint(caller, `append ${batchId} ${close}`, inputs);
    return this.desk.askOnce(caller, { action, batchId }, fingerprint, {
      prepare: async () => {
        const plugin = pluginNamed(this.admitting(), (await getBatch(store, batchId)).task);
        const items = await checkItems(plugin, fingerprint.inputs());
        return {
          decide: async (turn) =>
            appendItems(turn, caller, await batchIn(turn, batchId), items, close, limits.batchItems),
        };
      },
      repeat: (turn, id) => repeatedBatch(turn, caller, action, id),
    });
  }

  cancelBatch(caller: Caller, batchId: string): Promise<Batch> {
    const action = 'batch.cancel';
    return this.desk.ask(caller, { action, batchId }, () => ({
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

  private admitting(): EngineOptions['catalog'] {
    if (this.closed) throw this.closed;
    return this.options.catalog;
  }
}

interface Started {
  readonly id: string;
  /** Call it after the commit: the turn that admitted the run may have gone on to claim it. */
  latest(): Admitted;
}

function startedIn(turn: Turn, { run, deduplicated }: Admitted): Started {
  return { id: run.id, latest: () => ({ run: turn.runs.peek(run.id) ?? run, deduplicated }) };
}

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
