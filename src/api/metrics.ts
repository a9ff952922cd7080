import type { Code } from '@connectrpc/connect';
import { codeToString } from '@connectrpc/connect/protocol-connect';
import { Counter, Gauge, Histogram, Registry } from 'prom-client';
import type { Engine, EngineObserver } from '../engine/contract.js';
import { TaskService } from '../gen/taskwarden/v1/task_service_pb.js';
import type { FinalState, Run } from '../model/run.js';
import { recordAttemptSpan } from './tracing.js';

const RUN_BUCKETS = [0.005, 0.025, 0.1, 0.5, 2.5, 10, 60, 300, 1800, 7200];
const COMMIT_BUCKETS = [0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.1, 0.5, 2.5];
const FINAL_STATES: readonly FinalState[] = ['succeeded', 'failed', 'timed_out', 'cancelled', 'interrupted'];
/** The codes that alerts are about. The series of another begins with its first call. */
const EXPECTED_CODES = ['ok', 'unavailable', 'internal'];
const TASK_LABEL = /[{,]task="([^"]*)"/;

/**
 * A node's Prometheus metrics. Events are counted as they happen, and gauges are read only when scraped. Series exist at
 * zero before their first event, since Prometheus sees no increase in one that begins at 1.
 */
export class Metrics implements EngineObserver {
  private readonly registry = new Registry();
  readonly contentType: string = this.registry.contentType;

  private readonly calls = this.counter('taskwarden_calls_total', 'API calls that have ended', 'rpc', 'code');
  private readonly finished = this.counter(
    'taskwarden_runs_finished_total',
    'Runs ended by this node',
    'task',
    'state',
  );
  private readonly finishedAt = this.gauge(
    'taskwarden_run_finished_timestamp_seconds',
    'When this node last ended a run',
    'task',
    'state',
  );
  private readonly waits = this.histogram('taskwarden_wait_seconds', 'Queueing before an attempt', RUN_BUCKETS, 'task');
  private readonly attempts = this.histogram('taskwarden_attempt_seconds', 'Length of attempts', RUN_BUCKETS, 'task');
  private readonly commits = this.histogram('taskwarden_commit_seconds', 'Latency of store commits', COMMIT_BUCKETS);
  private readonly runs = this.gauge('taskwarden_runs', 'Unfinished runs, across all nodes', 'task', 'state');
  private readonly paused = this.gauge('taskwarden_task_paused', 'Whether a task is paused', 'task');
  private readonly versions = this.gauge('taskwarden_task_versions', 'Versions of a task on the live nodes', 'task');
  private readonly threadsBusy = this.gauge('taskwarden_threads_busy', 'Threads that execute runs');
  private readonly threadsMax = this.gauge('taskwarden_threads_max', 'The most threads that this node may use');
  private readonly notified = this.counter(
    'taskwarden_notifications_total',
    'Attempts to notify, across all nodes',
    'endpoint',
    'outcome',
  );
  private readonly retrying = this.gauge(
    'taskwarden_notifications_retrying',
    'Notifications that failed and wait for another attempt',
    'endpoint',
  );
  private readonly watchers = this.gauge('taskwarden_watchers', 'Open watches');
  private readonly ready = this.gauge('taskwarden_ready', 'Whether this node accepts runs');
  private readonly cpu = this.counter('process_cpu_seconds_total', 'CPU time of the node, without its runners');
  private readonly memory = this.gauge('process_resident_memory_bytes', 'Memory of the node, without its runners');

  private readonly knownTasks = new Set<string>();

  constructor(release: string) {
    this.gauge('taskwarden_build_info', 'The release that this node runs', 'release').set({ release }, 1);
    for (const { name: rpc } of TaskService.methods)
      for (const code of EXPECTED_CODES) this.calls.inc({ rpc, code }, 0);
    this.gauge('process_start_time_seconds', 'When the node started').set(Math.round(performance.timeOrigin / 1000));
  }

  callEnded(rpc: string, code: Code | undefined): void {
    this.calls.inc({ rpc, code: code === undefined ? 'ok' : codeToString(code) });
  }

  attemptStarted({ task }: Run, waitedMs: number): void {
    this.addSeries(task);
    this.waits.observe({ task }, waitedMs / 1000);
  }

  attemptEnded(run: Run, ranMs: number): void {
    this.addSeries(run.task);
    this.attempts.observe({ task: run.task }, ranMs / 1000);
    recordAttemptSpan(run, ranMs);
  }

  runFinished({ task, state }: Run): void {
    this.addSeries(task);
    this.finished.inc({ task, state });
    this.finishedAt.set({ task, state }, Date.now() / 1000);
  }

  committed(tookMs: number): void {
    this.commits.observe(tookMs / 1000);
  }

  /** The text format, without the series of tasks that `visible` rejects. */
  async render(engine: Engine, visible: (task: string) => boolean): Promise<string> {
    this.readGauges(engine);
    const lines = (await this.registry.metrics()).split('\n').filter((line) => {
      const task = TASK_LABEL.exec(line)?.[1];
      return task === undefined || visible(task);
    });
    return lines.join('\n');
  }

  /** It must come before a task's first observation, which zeroing a histogram would erase. */
  private addSeries(task: string): void {
    if (this.knownTasks.has(task)) return;
    this.knownTasks.add(task);
    for (const state of FINAL_STATES) this.finished.inc({ task, state }, 0);
    this.waits.zero({ task });
    this.attempts.zero({ task });
  }

  private readGauges(engine: Engine): void {
    const { tasks, versions, endpoints, threads, watchers } = engine.stats();
    this.runs.reset();
    this.paused.reset();
    this.versions.reset();
    for (const [task, count] of versions) {
      this.addSeries(task);
      this.versions.set({ task }, count);
    }
    for (const { name: task, ...counts } of tasks) {
      this.addSeries(task);
      this.runs.set({ task, state: 'queued' }, counts.queued + counts.pendingItems);
      this.runs.set({ task, state: 'running' }, counts.running);
      this.runs.set({ task, state: 'waiting' }, counts.waiting ?? 0);
      this.runs.set({ task, state: 'paused' }, counts.pausedRuns);
      this.runs.set({ task, state: 'awaiting_approval' }, counts.awaitingApproval);
      this.paused.set({ task }, Number(counts.paused));
    }
    this.notified.reset();
    this.retrying.reset();
    for (const { name: endpoint, delivered, failedAttempts, retrying } of endpoints) {
      this.notified.inc({ endpoint, outcome: 'delivered' }, delivered);
      this.notified.inc({ endpoint, outcome: 'failed' }, failedAttempts);
      this.retrying.set({ endpoint }, retrying);
    }
    this.threadsBusy.set(threads.busy);
    this.threadsMax.set(threads.max);
    this.watchers.set(watchers);
    this.ready.set(Number(engine.ready));
    this.memory.set(process.memoryUsage.rss());
    const { user, system } = process.cpuUsage();
    this.cpu.reset();
    this.cpu.inc((user + system) / 1e6);
  }

  private counter(name: string, help: string, ...labelNames: string[]): Counter {
    return new Counter({ name, help, labelNames, registers: [this.registry] });
  }

  private gauge(name: string, help: string, ...labelNames: string[]): Gauge {
    return new Gauge({ name, help, labelNames, registers: [this.registry] });
  }

  private histogram(name: string, help: string, buckets: number[], ...labelNames: string[]): Histogram {
    return new Histogram({ name, help, buckets, labelNames, registers: [this.registry] });
  }
}
