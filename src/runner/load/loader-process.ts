import { type ChildProcess, fork } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import type { Logger } from 'pino';
import { clip } from '../../model/json.js';
import { Allowance } from '../attempt/allowance.js';
import { defaultHeapMb, pluginEnvironment } from '../environment.js';
import { killGroup, killRunner } from '../process-tree.js';
import type { LoaderCommand, LoaderReport } from './loader-messages.js';

const MAIN = fileURLToPath(new URL('./loader-main.js', import.meta.url));

/** The node's handle on a short-lived child that compiles and inspects plugins, so that the node itself does neither. */
export class LoaderProcess {
  /** Resolves when the process is gone, to words that complete "The process …". */
  readonly exited: Promise<string>;
  onReport: (report: LoaderReport) => void = () => {};
  private child?: ChildProcess;

  constructor(private readonly logger: Logger) {
    this.exited = this.spawn().catch((error: Error) => `could not start: ${error.message}`);
  }

  send(command: LoaderCommand): void {
    // A send fails only when the process is going, and its exit settles everything.
    if (this.child?.connected) this.child.send(command, () => {});
  }

  kill(): void {
    const { child } = this;
    if (child?.pid !== undefined && child.exitCode === null && child.signalCode === null) killRunner(child.pid);
  }

  private spawn(): Promise<string> {
    return new Promise((resolve, reject) => {
      const child = fork(MAIN, [String(defaultHeapMb())], {
        detached: true,
        env: pluginEnvironment(false),
        execArgv: [],
        serialization: 'advanced',
        stdio: ['ignore', 'pipe', 'pipe', 'ipc'],
      });
      this.child = child;
      child.on('error', reject);
      child.on('message', (report: LoaderReport) => {
        if (report[0] === 'stray') this.logger[report[2]]({ plugin: report[1] }, report[3]);
        else this.onReport(report);
      });
      const allowance = new Allowance(100, 100);
      const streams = [child.stdout, child.stderr];
      for (const stream of streams) {
        stream?.setEncoding('utf8').on('data', (text: string) => {
          if (text.trim() !== '' && allowance.take()) this.logger.info({ loader: child.pid }, clip(text.trim(), 8000));
        });
      }
      child.once('exit', (code, signal) => {
        if (child.pid !== undefined) killGroup(child.pid);
        // One more turn for what it wrote last. A process that escaped the kill could hold the pipes open for ever.
        setImmediate(() => {
          this.onReport = () => {};
          for (const stream of streams) stream?.destroy();
          resolve(signal ? `was ended by ${signal}` : `exited with code ${code}`);
        });
      });
    });
  }
}

/** Starts loader processes, and ends those that are left. */
export class LoaderProcesses {
  closed = false;
  private readonly running = new Set<LoaderProcess>();

  constructor(private readonly logger: Logger) {}

  get count(): number {
    return this.running.size;
  }

  start(): LoaderProcess {
    const started = new LoaderProcess(this.logger);
    this.running.add(started);
    void started.exited.then(() => this.running.delete(started));
    return started;
  }

  async close(): Promise<void> {
    this.closed = true;
    for (const each of this.running) each.kill();
    await Promise.all([...this.running].map(({ exited }) => exited));
  }
}
