import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { appendFileSync, readFileSync } from 'node:fs';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { type Client, createClient } from '../../src/client/index.js';
import type { Link } from '../support/mongo.js';
import type { Fault as LinkFault } from '../support/proxy.js';
import type { SentSignal } from './evidence.js';
import type { SteppedClock } from './faults/stepped-clock.js';
import type { PluginFolder } from './plugin/plugin-folder.js';

const START_PATIENCE_MS = 90_000;
/** Far above the default grace, with the last commits. */
const STOP_PATIENCE_MS = 60_000;

export type Role = 'operator' | 'approver';

export interface MemberOptions {
  /** Those of `node`, which make it serve. */
  readonly args: readonly string[];
  readonly env: NodeJS.ProcessEnv;
  readonly tokens: Readonly<Record<Role, string>>;
  readonly logFile: string;
  readonly incidents: string[];
  readonly signals: SentSignal[];
  readonly link?: Link;
}

/** One node's place in the trial, through all the processes that hold it in turn. */
export class Member {
  /** Absent while no process holds the place. */
  clients: Record<Role, Client> | undefined;
  /** The node id of the last process that became ready. */
  id: string | undefined;
  private process: { child: ChildProcess; exited: Promise<number | null> } | undefined;
  private readonly linkFaults: { fault: LinkFault }[] = [];

  constructor(
    readonly name: string,
    readonly plugins: PluginFolder,
    readonly clock: SteppedClock,
    private readonly options: MemberOptions,
  ) {}

  get pid(): number | undefined {
    return this.process?.child.pid;
  }

  readLog(): string[] {
    return readFileSync(this.options.logFile, 'utf8').trimEnd().split('\n');
  }

  /** A node exits if its store is away as it starts, so this tries again, as a service manager would. */
  async start(): Promise<void> {
    for (const began = Date.now(); !(await this.launch()); await sleep(200)) {
      if (this.options.link && Date.now() - began < START_PATIENCE_MS) continue;
      throw new Error(`${this.name} did not start: see ${this.options.logFile}`);
    }
  }

  async stop(signal: 'SIGKILL' | 'SIGTERM'): Promise<void> {
    if (!this.process) return;
    const { child, exited } = this.process;
    this.process = undefined;
    const send = (signal: NodeJS.Signals) => {
      if (child.kill(signal)) this.options.signals.push({ pid: child.pid as number, signal });
    };
    send(signal);
    const code = await Promise.race([exited, sleep(STOP_PATIENCE_MS, 'no exit', { ref: false })]);
    if (signal === 'SIGTERM' && code !== 0) this.options.incidents.push(`${this.name} answered SIGTERM with ${code}`);
    send('SIGKILL');
    await exited;
    for (const client of Object.values(this.clients ?? {})) client.close();
    this.clients = undefined;
  }

  /** Where two faults of the link overlap, the later one holds, and the link works again when both have ended. */
  async failLink(fault: LinkFault, ms: number): Promise<void> {
    const { link } = this.options;
    const entry = { fault };
    this.linkFaults.push(entry);
    link?.fail(fault);
    await sleep(ms);
    this.linkFaults.splice(this.linkFaults.indexOf(entry), 1);
    const remaining = this.linkFaults.at(-1);
    if (remaining) link?.fail(remaining.fault);
    else link?.restore();
  }

  /** Resolves to whether the process became ready. */
  private async launch(): Promise<boolean> {
    const { args, env, tokens, incidents } = this.options;
    const child = spawn(process.execPath, args, { env: { ...process.env, ...env }, stdio: ['ignore', 'pipe', 'pipe'] });
    const exited = once(child, 'exit').then(([code, signal]) => {
      if (signal) this.log(JSON.stringify({ pid: child.pid, msg: `The node process was ended by ${signal}` }));
      return code as number | null;
    });
    const ready = await new Promise<{ grpcPort: number; nodeId: string } | undefined>((resolve) => {
      for (const output of [child.stdout, child.stderr]) {
        createInterface(output).on('line', (line) => {
          this.log(line);
          if (line.includes('"msg":"ready"')) resolve(JSON.parse(line));
        });
      }
      void exited.then(() => resolve(undefined));
    });
    if (!ready) return false;
    const connect = (token: string) => createClient({ address: `127.0.0.1:${ready.grpcPort}`, token, retryFor: 0 });
    this.clients = { operator: connect(tokens.operator), approver: connect(tokens.approver) };
    this.id = ready.nodeId;
    this.process = { child, exited };
    void exited.then((code) => {
      if (this.process?.child === child && code !== null) incidents.push(`${this.name} exited by itself with ${code}`);
    });
    return true;
  }

  private log(line: string): void {
    appendFileSync(this.options.logFile, `${line}\n`);
    // The service logs a stack only for what it did not expect.
    if (line.includes('"stack":') || /^\s+at /.test(line)) this.options.incidents.push(`${this.name} logged ${line}`);
  }
}
