import { type ChildProcess, fork } from 'node:child_process';
import { totalmem } from 'node:os';
import { fileURLToPath } from 'node:url';
import type { Logger } from 'pino';
import { clip } from '../../model/json.js';
import { Allowance } from '../attempt/allowance.js';
import { killGroup, killRunner } from '../process-tree.js';
import type { Command, Report } from '../protocol.js';

const MAIN = fileURLToPath(new URL('../child/main.js', import.meta.url));
const PING_MS = 1000;
const FROZEN_PINGS = 8;
/** A process that escaped the kill can hold the runner's pipes open for ever. */
const PIPES_MS = 500;
const MAX_BATCH = 256;

export interface Exit {
  /** Completes "The runner process …". */
  readonly how: string;
  readonly outOfMemory: boolean;
}

export interface RunnerProcessOptions {
  readonly logger: Logger;
  readonly heapMb?: number;
  readonly marksFd?: number;
  report(report: Report): void;
}

/** The node's handle on one runner, a child in a process group of its own. */
export class RunnerProcess {
  /** Resolves when the process and its group are gone and all its reports are delivered. */
  readonly exited: Promise<Exit>;
  private child?: ChildProcess;
  private batch: Command[] = [];
  private unansweredPings = 0;
  private stderrTail = '';
  private how?: string;

  constructor(private readonly options: RunnerProcessOptions) {
    const pings = setInterval(() => this.ping(), PING_MS);
    this.exited = this.spawn()
      .catch((error: Error) => `could not start: ${error.message}`)
      .then((how) => {
        clearInterval(pings);
        return { how: this.how ?? how, outOfMemory: /FATAL ERROR:.* heap out of memory/.test(this.stderrTail) };
      });
  }

  send(command: Command): void {
    const size = this.batch.push(command);
    if (size === 1) process.nextTick(() => this.flush());
    else if (size === MAX_BATCH) this.flush();
  }

  kill(): void {
    const { child } = this;
    if (child?.pid !== undefined && child.exitCode === null && child.signalCode === null) killRunner(child.pid);
  }

  private spawn(): Promise<string> {
    const { heapMb, marksFd } = this.options;
    return new Promise((resolve, reject) => {
      const child = fork(MAIN, [String(heapMb ?? defaultHeapMb())], {
        detached: true,
        env: pluginEnvironment(heapMb !== undefined),
        execArgv: [],
        stdio: ['ignore', 'pipe', 'pipe', 'ipc', marksFd ?? 'ignore'],
      });
      this.child = child;
      child.on('error', reject);
      child.on('message', (reports: Report[]) => this.receive(reports));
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

  private receive(reports: readonly Report[]): void {
    this.unansweredPings = 0;
    for (const report of reports) {
      if (report[0] === 'stray') this.options.logger[report[2]]({ plugin: report[1] }, report[3]);
      else this.options.report(report);
    }
  }

  /** What native code and child processes write cannot be traced to a run. */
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

  private flush(): void {
    const { batch } = this;
    this.batch = [];
    // A send fails only when the runner is going, and its exit settles everything.
    if (batch.length > 0 && this.child?.connected) this.child.send(batch, () => {});
  }
}

/** A quarter of the machine or container, so that one runaway thread is stopped before the kernel has to choose. */
function defaultHeapMb(): number {
  const bytes = Math.min(totalmem(), process.constrainedMemory() || Infinity);
  return Math.min(Math.max(Math.floor(bytes / 4 / 2 ** 20), 128), 2048);
}

function pluginEnvironment(ownHeapLimit: boolean): NodeJS.ProcessEnv {
  const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !/^TASKWARDEN_/i.test(name)));
  // V8 lets this flag override a thread's own limit.
  if (ownHeapLimit && env.NODE_OPTIONS) env.NODE_OPTIONS = env.NODE_OPTIONS.replace(/--max.old.space.size=\d+/g, '');
  return env;
}
