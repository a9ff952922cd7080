import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { type Document, MongoClient } from 'mongodb';
import { findTool } from './tools.js';

const running = new Set<ChildProcess>();
process.on('exit', () => {
  for (const child of running) child.kill('SIGKILL');
});

/** One mongod on loopback. It keeps its port and its data when it is started again. */
export class Mongod {
  port = 0;
  readonly #folder = mkdtempSync(join(tmpdir(), 'taskwarden-mongo-'));
  #child: ChildProcess | undefined;

  constructor(
    private readonly flags: readonly string[],
    private readonly env: NodeJS.ProcessEnv = {},
  ) {}

  async start(): Promise<void> {
    if (this.#child) return;
    if (this.port !== 0) return this.#launch();
    // A port below the ephemeral range cannot be taken by an outgoing connection while the server is down.
    for (let tries = 1; ; tries++) {
      this.port = 10_000 + Math.floor(Math.random() * 20_000);
      try {
        return await this.#launch();
      } catch (error) {
        if (tries === 10 || !String(error).includes('Address already in use')) throw error;
      }
    }
  }

  /** Ends it as a crash would. */
  async kill(): Promise<void> {
    const child = this.#child;
    if (!child) return;
    child.kill('SIGKILL');
    await once(child, 'exit');
  }

  async remove(): Promise<void> {
    await this.kill();
    rmSync(this.#folder, { recursive: true, force: true });
  }

  /** Runs an administrative command on this very server, past any proxy. */
  async command(command: Document): Promise<Document> {
    if (!this.#child) throw new Error('mongod is not running');
    const client = new MongoClient(`mongodb://127.0.0.1:${this.port}/?directConnection=true`);
    try {
      return await client.db('admin').command(command);
    } finally {
      await client.close();
    }
  }

  #launch(): Promise<void> {
    const binary = findTool('mongod');
    if (!binary) throw new Error('No mongod was found');
    const flags = [
      ['--dbpath', this.#folder, '--bind_ip', '127.0.0.1', '--port', String(this.port), '--quiet'],
      process.platform === 'win32' ? [] : ['--nounixsocket'],
      ['--wiredTigerCacheSizeGB', '0.25', '--setParameter', 'diagnosticDataCollectionEnabled=false'],
      ['--setParameter', 'enableTestCommands=1', ...this.flags],
    ];
    const env = { ...process.env, ...this.env };
    const child = spawn(binary, flags.flat(), { env, stdio: ['ignore', 'pipe', 'inherit'] });
    this.#child = child;
    running.add(child);
    child.once('exit', () => {
      running.delete(child);
      this.#child = undefined;
    });
    return new Promise((resolve, reject) => {
      const errors: string[] = [];
      createInterface(child.stdout).on('line', (line) => {
        if (line.includes('Waiting for connections')) resolve();
        else if (/"s":"[EF]"/.test(line)) errors.push(line);
      });
      child.once('error', reject).once('close', () => reject(new Error(`mongod exited:\n${errors.join('\n')}`)));
    });
  }
}
