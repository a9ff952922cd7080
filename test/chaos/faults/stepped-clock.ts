import { existsSync, readdirSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

const SHIFTED_DATE = fileURLToPath(new URL('shifted-date.cjs', import.meta.url));

/** The wall clock of the processes that are given its environment. The machine's own clock is never touched. */
export class SteppedClock {
  constructor(private readonly file: string) {
    this.set(0);
  }

  /** Puts the clock this far from the real time. A process follows within a second. */
  set(offsetSeconds: number): void {
    writeFileSync(`${this.file}.draft`, `${offsetSeconds < 0 ? '' : '+'}${offsetSeconds}`);
    renameSync(`${this.file}.draft`, this.file);
  }

  nodeEnvironment(): NodeJS.ProcessEnv {
    const options = `${process.env.NODE_OPTIONS ?? ''} --require ${JSON.stringify(SHIFTED_DATE)}`;
    return { NODE_OPTIONS: options.trim(), CHAOS_CLOCK_FILE: this.file };
  }

  mongodEnvironment(): NodeJS.ProcessEnv {
    return {
      LD_PRELOAD: findLibfaketime(),
      FAKETIME_TIMESTAMP_FILE: this.file,
      FAKETIME_CACHE_DURATION: '1',
      FAKETIME_DONT_FAKE_MONOTONIC: '1',
      // With this workaround on, the storage engine's timed waits return at once, and its threads spin.
      FAKETIME_FORCE_MONOTONIC_FIX: '0',
    };
  }
}

/** libfaketime makes these for each process, and cannot remove them when that is killed. */
export function removeSharedMemoryOf(pid: number): void {
  for (const name of [`faketime_shm_${pid}`, `sem.faketime_sem_${pid}`]) rmSync(`/dev/shm/${name}`, { force: true });
}

function findLibfaketime(): string {
  const folders = [
    '/usr/local/lib',
    '/usr/lib64',
    '/usr/lib',
    ...readdirSync('/usr/lib').map((name) => `/usr/lib/${name}`),
  ];
  const library = folders.map((folder) => `${folder}/faketime/libfaketimeMT.so.1`).find((path) => existsSync(path));
  if (!library)
    throw new Error("Stepping MongoDB's clock needs libfaketime. Install it, or choose other faults with --only.");
  return library;
}
