import { readdirSync, readFileSync } from 'node:fs';
import type { SentSignal } from './evidence.js';

export interface Process {
  readonly pid: number;
  readonly parent: number;
  readonly command: string;
}

/** The processes of one trial, known by a variable that they inherit. No other process is ever signalled. */
export class Processes {
  readonly signals: SentSignal[] = [];

  /** @param mark As `NAME=value`. */
  constructor(private readonly mark: string) {}

  all(): Process[] {
    return readdirSync('/proc').flatMap((name) => (/^\d+$/.test(name) && this.find(Number(name))) || []);
  }

  childrenOf(pid: number): Process[] {
    return this.all().filter(({ parent }) => parent === pid);
  }

  /** False if it has ended. */
  signal(pid: number, signal: NodeJS.Signals): boolean {
    try {
      if (!this.find(pid)) return false;
      process.kill(pid, signal);
      this.signals.push({ pid, signal });
      return true;
    } catch {
      return false;
    }
  }

  private find(pid: number): Process | undefined {
    const read = (file: string) => readFileSync(`/proc/${pid}/${file}`, 'utf8');
    try {
      if (!read('environ').split('\0').includes(this.mark)) return undefined;
      const parent = Number(/^PPid:\s*(\d+)/m.exec(read('status'))?.[1]);
      return { pid, parent, command: read('cmdline').replaceAll('\0', ' ').trim() };
    } catch {
      // It has ended, or belongs to another user.
      return undefined;
    }
  }
}
