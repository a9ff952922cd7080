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
    this.change(id, 'run.start', facts.state ?? 'queued');
    if (task === 'scheduled' || run.batchId) return;
    this.evidence.starts.push({
      requestId: `request-${id}`,
      task,
      input,
      sentAt: this.now - 1,
      run: sightingOf(run, this.now),
    });
  }

  /** The execution has the id `RUN#ATTEMPT`, and its runner the pid 100. */
  execute(id: string, facts: Partial<Execution> = {}): Execution {
    const run = this.run(id);
    const attempt = ++run.attempt;
    const { version = 1 } = facts;
    this.change(id, 'run.claim', 'running', { version: `v${version}` });
    const times = [this.now + 1, this.now + 5];
    const input = run.input as Work;
    const execution = {
      id: `${id}#${attempt}`,
      task: run.task,
      version,
      runId: id,
      attempt,
      pid: 100,
      input,
      times,
      ...facts,
    };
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

  /** Its node is killed, and another node recovers the run. */
  recover(id: string, state: RunState): void {
    this.evidence.faults.push({ name: 'kill-node', from: this.now + 6, to: this.now + 8, harmed: ['a'] });
    this.settle(id, { state, error: errorOf('Interrupted', 'its node died') }, 'b');
  }

  approve(id: string, version: number): void {
    this.change(id, 'run.approve', 'queued', { version: `v${version}` });
  }

  /** Other work is committed, and the trail's end is read after each commit. */
  passReadings(count: number, facts: Partial<AuditEvent> = { action: 'task.load' }): void {
    for (let reading = 0; reading < count; reading++) {
      this.audit(facts);
      const { sequence, hash } = this.evidence.events.at(-1) as AuditEvent;
      this.evidence.heads.push({ sequence, hash, at: this.now });
    }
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
    const reason = `the tick of ${at}`;
    this.start(id, 'scheduled', { id: 'tick' }, { reason, createdAt: new Date(at).toISOString() });
    Object.assign(this.evidence.events.at(-1) as AuditEvent, { reason });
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

  // It was lost while it was prefetched, and then again while it ran.
  story.start('repeated', 'idempotent');
  story.run('repeated').attempt++;
  story.change('repeated', 'run.requeue', 'queued');
  story.execute('repeated');
  story.recover('repeated', 'queued');
  story.succeed('repeated');

  story.start('dry', 'cleanup', { id: 'dry', dryRun: true });
  story.succeed('dry', { version: 2 });

  story.start('approved', 'refund', undefined, { state: 'awaiting_approval' });
  story.approve('approved', 2);
  story.change('approved', 'run.recheck', 'awaiting_approval');
  story.approve('approved', 3);
  story.succeed('approved', { version: 3 });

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

  evidence.heads.push({ sequence: 3, hash: 'h3', at: 30 });
  evidence.tasks.push({ name: 'plain', status: 'idle', runningCount: 0, queuedCount: 0, pausedCount: 0 } as Task);
  return story;
}
