import { type ChildProcess, fork } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import type { Logger } from 'pino';
import { clip } from '../../model/json.js';
import { Allowance } from '../attempt/allowance.js';
import { defaultHeapMb, pluginEnvironment } from '../environment.js';
import { killGroup, killRunner } from '../process-tree.js';
import type { RunnerCommand, RunnerReport } from '../protocol.js';

const MAIN = fileURLToPath(new URL('../child/main.js', import.meta.url));
const PING_MS = 1000;
const FROZEN_PINGS = 8;
/** A process that escaped the kill can hold the runner's pipes open for ever. */
const PIPES_MS = 500;

export interface Exit {
  readonly pid?: number;
  /** Completes "The runner process …". */
  readonly how: string;
  /** The end of what it wrote there, which after an abort has the assertion and the stacks. */
  readonly stderr: string;
}

export interface RunnerProcessOptions {
  readonly logger: Logger;
  readonly heapMb?: number;
  /** Where it listens for a debugger. It may then stand still for any length of time. */
  readonly inspect?: { readonly host: string; readonly port: number };
}

/** The child process of one runner, in a process group of its own. */
export class RunnerProcess {
  /** Resolves when the process and its group are gone and all its reports are delivered. */
  readonly exited: Promise<Exit>;
  private child?: ChildProcess;
  private unansweredPings = 0;
  private stderrTail = '';
  private how?: string;

  constructor(
    private readonly options: RunnerProcessOptions,
    private readonly receive: (report: RunnerReport) => void,
  ) {
    const pings = options.inspect ? undefined : setInterval(() => this.ping(), PING_MS);
    this.exited = this.spawn()
      .catch((error: Error) => `could not start: ${error.message}`)
      .then((how) => {
        clearInterval(pings);
        return { pid: this.child?.pid, how: this.how ?? how, stderr: this.stderrTail };
      });
  }

  /** Undefined once it has exited, when the number may be another process's. */
  get pid(): number | undefined {
    const { child } = this;
    return child?.exitCode === null && child.signalCode === null ? child.pid : undefined;
  }

  /** False once it has let a ping go by, as when it is frozen. */
  get answers(): boolean {
    return this.unansweredPings <= 1;
  }

  send(command: RunnerCommand): void {
    // A send fails only when the runner is going, and its exit settles everything.
    if (this.child?.connected) this.child.send(command, () => {});
  }

  kill(): void {
    if (this.pid !== undefined) killRunner(this.pid);
  }

  private spawn(): Promise<string> {
    const { heapMb, inspect } = this.options;
    const host = inspect?.host.includes(':') ? `[${inspect.host}]` : inspect?.host;
    return new Promise((resolve, reject) => {
      const child = fork(MAIN, [String(heapMb ?? defaultHeapMb())], {
        detached: true,
        env: pluginEnvironment(heapMb !== undefined),
        execArgv: inspect ? [`--inspect=${host}:${inspect.port}`] : [],
        stdio: ['ignore', 'pipe', 'pipe', 'ipc'],
      });
      this.child = child;
      child.on('error', reject);
      child.on('message', (report: RunnerReport) => {
        this.unansweredPings = 0;
        this.receive(report);
      });
      this.relayOutput(child);
      child.once('exit', (code, signal) => {
        if (child.pid !== undefined) killGroup(child.pid);
        const finish = (): void => {
          clearTimeout(patience);
          child.stdout?.destroy();
          child.stderr?.destroy();
          resolve(signal ? `was ended by ${signal}` : `exited with code ${code}`);
        };
        const patience = setTimeout(() => setImmediate(finish), PIPES_MS);
        child.once('close', finish);
      });
    });
  }

  /** What native code writes cannot be traced to a run. */
  private relayOutput({ stdout, stderr, pid }: ChildProcess): void {
    const allowance = new Allowance(100, 100);
    for (const stream of [stdout, stderr]) {
      stream?.setEncoding('utf8').on('data', (text: string) => {
        if (stream === stderr) this.stderrTail = (this.stderrTail + text).slice(-16_384);
        if (text.trim() !== '' && allowance.take()) this.options.logger.info({ runner: pid }, clip(text.trim(), 8000));
      });
    }
  }

  /** Counts pings and not time, so that a pause of the node itself is not blamed on the runner. */
  private ping(): void {
    if (++this.unansweredPings <= FROZEN_PINGS) {
      this.send(['ping']);
      return;
    }
    this.how = 'froze, and was killed';
    this.kill();
  }
}
