import type { AuditEvent, Batch, Run, RunState, Task } from '../../src/client/index.js';
import { type Evidence, noEvidence, sightingOf } from './evidence.js';
import type { Execution, Work } from './plugin/ledger.js';

type Ending = Pick<Run, 'state'> & Partial<Pick<Run, 'error' | 'result'>>;

/** Writes the evidence that a faultless service would leave. Each step takes ten milliseconds. */
export class Story {
  readonly evidence: Evidence = { ...noEvidence(), watches: [{ target: {}, runs: [], logs: [] }] };
  now = 0;

  start(id: string, task: string, input: Work = { id }, facts: Partial<Run> = {}): void {
    const run = { id, task, input, attempt: 0, attempts: [], batchId: '', ...facts } as Run;
    this.evidence.runs.push(run);
    this.change(id, 'run.start', 'queued');
    if (task === 'scheduled' || run.batchId) return;
    this.evidence.starts.push({ requestId: `request-${id}`, task, input, run: sightingOf(run, this.now) });
  }

  /** The execution has the id `RUN#ATTEMPT`, and its runner the pid 100. */
  execute(id: string, facts: Partial<Execution> = {}): Execution {
    const run = this.run(id);
    const attempt = ++run.attempt;
    this.change(id, 'run.claim', 'running');
    const times = [this.now + 1, this.now + 5];
    const input = run.input as Work;
    const execution = { id: `${id}#${attempt}`, task: run.task, runId: id, attempt, pid: 100, input, times, ...facts };
    this.evidence.executions.push(execution);
    return execution;
  }

  settle(id: string, { state, error, result }: Ending, node = 'a'): void {
    const run = this.run(id);
    run.attempts.push({ number: run.attempt, node: 'a', error });
    if (state !== 'queued') Object.assign(run, { error, result });
    this.change(id, state === 'queued' ? 'run.requeue' : 'run.finish', state, { node });
  }

  succeed(id: string, facts?: Partial<Execution>): void {
    this.settle(id, { state: 'succeeded', result: this.execute(id, { end: 'returned', ...facts }).id });
  }

  fail(id: string, state: RunState): void {
    this.settle(id, { state, error: errorOf('Error', this.execute(id, { end: 'threw' }).id) });
  }

  /** Another node recovers the run. */
  recover(id: string, state: RunState): void {
    this.settle(id, { state, error: errorOf('Interrupted', 'its node died') }, 'b');
  }

  change(id: string, action: string, state: RunState, facts: Partial<AuditEvent> = {}): void {
    const run = Object.assign(this.run(id), { state });
    this.audit({ action, state, runId: id, task: run.task, batchId: run.batchId, attempt: run.attempt, ...facts });
    this.evidence.watches[0]?.runs.push(sightingOf(run, this.now));
  }

  audit(facts: Partial<AuditEvent>): void {
    this.now += 10;
    const sequence = this.evidence.events.length + 1;
    const time = new Date(this.now).toISOString();
    this.evidence.events.push({
      sequence,
      time,
      hash: `h${sequence}`,
      outcome: 'ok',
      node: 'a',
      ...facts,
    } as AuditEvent);
    this.evidence.verification = { intact: true, events: sequence };
  }

  run(id: string): Run {
    return this.evidence.runs.find((run) => run.id === id) as Run;
  }

  execution(id: string): Execution {
    return this.evidence.executions.find((execution) => execution.id === id) as Execution;
  }

  tick(id: string, at: number): void {
    this.start(id, 'scheduled', { id: 'tick' }, { reason: `the tick of ${at}`, createdAt: new Date(at).toISOString() });
  }
}

function errorOf(name: string, message: string): Run['error'] {
  return { name, message, stack: '', code: '' };
}

/** A little of everything, all of it allowed. */
export function faultlessStory(): Story {
  const story = new Story();
  const { evidence } = story;
  story.start('done', 'plain');
  story.succeed('done');

  story.start('killed', 'single');
  story.execute('killed');
  story.recover('killed', 'interrupted');
  story.start('next', 'single');
  story.succeed('next');

  story.start('retried', 'retrying');
  story.fail('retried', 'queued');
  story.succeed('retried');

  story.start('resumed', 'resumable');
  story.execute('resumed', { saved: 2 });
  story.recover('resumed', 'queued');
  story.succeed('resumed', { checkpoint: 2, saved: 3 });
  evidence.watches.push({
    target: { runId: 'resumed' },
    runs: evidence.watches[0]?.runs.filter(({ runId }) => runId === 'resumed') ?? [],
    logs: [1, 1, 2].map((attempt, index) => ({ attempt, message: `step ${index + 1}` })),
  });

  story.start('dropped', 'plain');
  story.change('dropped', 'run.cancel', 'cancelled', { reason: 'c1' });
  evidence.changes.push({ action: 'run.cancel', target: 'dropped', reason: 'c1', acknowledged: true });

  story.tick('tick', 500);
  story.succeed('tick');

  const inputs = [{ id: 'item-0' }, { id: 'item-1' }];
  for (const input of inputs) story.start(input.id, 'plain', input, { batchId: 'batch' });
  story.succeed('item-0');
  story.fail('item-1', 'failed');
  const results = inputs.map((input, index) => ({ index, input, run: sightingOf(story.run(input.id), story.now) }));
  evidence.sentBatches.push({ requestId: 'request-batch', ids: ['batch'], inputs, order: 'input', results });
  const counts = {
    total: 2,
    pending: 0,
    running: 0,
    succeeded: 1,
    failed: 1,
    timedOut: 0,
    interrupted: 0,
    cancelled: 0,
  };
  evidence.batches.push({ id: 'batch', state: 'completed_with_failures', counts } as Batch);

  evidence.heads.push({ sequence: 3, hash: 'h3' });
  evidence.tasks.push({ name: 'plain', status: 'idle', runningCount: 0, queuedCount: 0, pausedCount: 0 } as Task);
  return story;
}
