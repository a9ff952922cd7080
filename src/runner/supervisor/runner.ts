import { monotonicMs } from '../../model/clock.js';
import { Alarm } from '../alarm.js';
import type { Outcome } from '../contract.js';
import { crashed, failed, killedBecause, OUT_OF_MEMORY, sharedAmong } from '../outcomes.js';
import type { RunnerReport } from '../protocol.js';
import { type Exit, RunnerProcess, type RunnerProcessOptions } from './runner-process.js';
import { ThreadServer } from './thread-server.js';
import type { ThreadHost, Worker } from './worker.js';

const LEASE_LAPSED = killedBecause("its node's lease ran out");
/** Deadlines travel as JSON, which has no infinity. */
const NEVER = Number.MAX_SAFE_INTEGER;

/** The node's handle on one runner and its threads. However the process ends, each of its workers is told why. */
export class Runner implements ThreadHost {
  /** By key. */
  readonly workers = new Map<string, Worker>();
  /** Resolves when the process is gone and its attempts have their outcomes. */
  readonly finished: Promise<void>;
  leaseDeadline = NEVER;
  private readonly process: RunnerProcess;
  private readonly server: ThreadServer;
  /** The outcome of the attempts that die with it. It is set once the process is dying or gone. */
  private fate?: Outcome;
  private lease?: Alarm;
  private onMeasured?: (bytesByKey: Readonly<Record<string, number>>) => void;

  constructor(private readonly options: RunnerProcessOptions) {
    this.server = new ThreadServer(
      (key, socket) => this.workers.get(key)?.connect(socket) ?? false,
      (error) => this.kill(crashed(`The runner's threads could not connect to the node: ${error.message}`)),
    );
    this.process = new RunnerProcess(options, (report) => this.receive(report));
    this.finished = this.process.exited.then((exit) => this.settle(exit));
  }

  get pid(): number | undefined {
    return this.process.pid;
  }

  /** The clock is read too, because after a freeze a message can be heard before the timer that is overdue. */
  get usable(): boolean {
    return !this.fate && (this.leaseDeadline === NEVER || monotonicMs() < this.leaseDeadline);
  }

  /** While the whole process is silent, none of its threads is to blame. */
  checkThreads(): void {
    if (this.process.answers) for (const worker of this.workers.values()) worker.checkResponsive();
  }

  spawnThread(worker: Worker): void {
    this.workers.set(worker.key, worker);
    this.process.send(['spawn', { path: this.server.path, key: worker.key }]);
  }

  killThread(worker: Worker, patienceMs: number): void {
    this.process.send(['kill', worker.key, patienceMs]);
  }

  barJobs(worker: Worker, lastPlace: number): void {
    this.process.send(['bar', worker.key, lastPlace]);
  }

  /** Both sides keep the deadline, since either may be frozen. Once it has passed, no renewal lets the runner go on. */
  leaseUntil(moment: number): void {
    const deadline = Math.min(moment, NEVER);
    if (deadline === this.leaseDeadline || !this.usable) return;
    this.leaseDeadline = deadline;
    this.lease?.cancel();
    this.lease = new Alarm(deadline, () => this.kill(LEASE_LAPSED));
    this.process.send(['lease', deadline]);
  }

  /** Resolves to the bytes that each thread holds, by key, or to none if the process ends first. */
  measureThreads(): Promise<Readonly<Record<string, number>>> {
    if (this.fate) return Promise.resolve({});
    return new Promise((resolve) => {
      this.onMeasured = resolve;
      this.process.send(['measure']);
    });
  }

  kill(fate: Outcome): void {
    this.fate ??= fate;
    this.process.kill();
  }

  private receive(report: RunnerReport): void {
    switch (report[0]) {
      case 'leaseLapsed':
        this.kill(LEASE_LAPSED);
        break;
      case 'measured':
        this.onMeasured?.(report[1]);
        break;
      case 'barred':
        this.workers.get(report[1])?.barred(report[2], report[3]);
        break;
      case 'stuck': {
        const task = this.workers.get(report[1])?.config.task;
        const reason = `code of the task ${task} could be stopped only by killing the process that they shared`;
        if (task) this.kill(killedBecause(reason));
        break;
      }
      case 'exited': {
        const worker = this.workers.get(report[1]);
        const error = report[2].code === 'ERR_WORKER_OUT_OF_MEMORY' ? OUT_OF_MEMORY : report[2];
        void worker?.disconnected.then(() => this.remove(worker, failed(error)));
      }
    }
  }

  private async settle({ pid, how, stderr }: Exit): Promise<void> {
    if (monotonicMs() >= this.leaseDeadline) this.fate ??= LEASE_LAPSED;
    if (!this.fate) {
      const outOfMemory = /FATAL ERROR:.* heap out of memory/.test(stderr);
      const message = `The runner process ${outOfMemory ? 'ran out of memory' : how}`;
      this.options.logger.warn({ runner: pid, threads: this.workers.size, stderr: stderr || undefined }, message);
      this.fate = outOfMemory ? failed(OUT_OF_MEMORY) : crashed(message);
    }
    this.lease?.cancel();
    this.server.close();
    this.onMeasured?.({});
    const workers = [...this.workers.values()];
    await Promise.all(workers.map((worker) => worker.disconnected));
    const running = workers.reduce((sum, worker) => sum + worker.running, 0);
    for (const worker of workers) this.remove(worker, sharedAmong(running, this.fate, 'process'), running > 0);
  }

  private remove(worker: Worker, fate: Outcome, othersRan = false): void {
    if (this.workers.delete(worker.key)) worker.exited(fate, othersRan);
  }
}
