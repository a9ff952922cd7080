import { randomUUID } from 'node:crypto';
import * as fs from 'node:fs';
import { homedir, tmpdir } from 'node:os';
import { dirname, join } from 'node:path';

const HOUR_MS = 3_600_000;
const MAX_AGE_MS = 14 * 24 * HOUR_MS;
const MAX_BYTES = 256 * 2 ** 20;
/** A node touches the files that it serves from more often than this, so pruning spares them. */
const IN_USE_MS = HOUR_MS;

/** The first folder that is writable and that no other user can change, if there is one. */
export function findCacheDir(): string | undefined {
  const places = [
    () => join(process.env.XDG_CACHE_HOME || join(homedir(), '.cache'), 'taskwarden'),
    () => join(tmpdir(), `taskwarden-${process.getuid?.() ?? 'cache'}`),
  ];
  for (const place of places) {
    try {
      const wanted = place();
      makeFolder(wanted);
      const dir = fs.realpathSync(wanted);
      fs.accessSync(dir, fs.constants.W_OK);
      if (isPrivate(dir)) return dir;
    } catch {
      // A container may have no home, or a read-only one.
    }
  }
  return undefined;
}

/** A flat folder of files that are named by a digest. Any of them may vanish, and a failure is only a miss. */
export class Cache {
  constructor(private readonly dir: string | undefined) {}

  read(name: string): string | undefined {
    return this.use((dir) => fs.readFileSync(join(dir, name), 'utf8'));
  }

  /** Returns whether it was written. Readers see all of a file or none of it. */
  write(name: string, text: string): boolean {
    const written = this.use((dir) => {
      const draft = join(dir, `${randomUUID()}.draft`);
      try {
        fs.writeFileSync(draft, text, { mode: 0o600, flag: 'wx' });
        fs.renameSync(draft, join(dir, name));
      } catch (error) {
        fs.rmSync(draft, { force: true });
        throw error;
      }
      return true;
    });
    return written ?? false;
  }

  /** Marks a file as in use, and returns its size if it is there. */
  touch(name: string): number | undefined {
    return this.use((dir) => {
      const { mtimeMs, size } = fs.statSync(join(dir, name));
      const now = new Date();
      if (now.getTime() - mtimeMs > IN_USE_MS / 4) fs.utimesSync(join(dir, name), now, now);
      return size;
    });
  }

  /** Removes old files, and the oldest of the rest while they are too large. It looks at most once an hour. */
  prune(): void {
    this.use((dir) => {
      const ageOf = (stats?: fs.Stats): number => Date.now() - (stats?.mtimeMs ?? 0);
      const stat = (name: string): fs.Stats | undefined => fs.statSync(join(dir, name), { throwIfNoEntry: false });
      if (ageOf(stat('pruned')) < HOUR_MS) return;
      this.write('pruned', '');
      const files = fs.readdirSync(dir).map((name) => {
        const stats = stat(name);
        return { name, ageMs: ageOf(stats), size: stats?.size ?? 0 };
      });
      let bytes = 0;
      for (const { name, ageMs, size } of files.sort((a, b) => a.ageMs - b.ageMs)) {
        bytes += size;
        if (ageMs > (bytes > MAX_BYTES ? IN_USE_MS : MAX_AGE_MS)) fs.rmSync(join(dir, name), { force: true });
      }
    });
  }

  /** Checked at each use, since a cleaner may remove a folder in /tmp and another user may then make it. */
  private use<Result>(action: (dir: string) => Result): Result | undefined {
    if (this.dir === undefined) return undefined;
    try {
      makeFolder(this.dir);
      return isPrivate(this.dir) ? action(this.dir) : undefined;
    } catch {
      return undefined;
    }
  }
}

/** Node's recursive mkdir never returns on a file system, such as /proc, that answers "no such folder". */
function makeFolder(dir: string): void {
  if (fs.existsSync(dir)) return;
  makeFolder(dirname(dir));
  try {
    fs.mkdirSync(dir, { mode: 0o700 });
  } catch (error) {
    if (!fs.existsSync(dir)) throw error;
  }
}

/** Whoever can write to a folder on the way can swap what is under it, unless that folder is sticky, as /tmp is. */
function isPrivate(dir: string): boolean {
  const user = process.getuid?.();
  if (user === undefined) return true;
  for (let path = dir, below = ''; path !== below; below = path, path = dirname(path)) {
    const stats = fs.lstatSync(path);
    const isAbove = path !== dir;
    if (!stats.isDirectory() || (stats.uid !== user && !(isAbove && stats.uid === 0))) return false;
    if (stats.mode & 0o022 && !(isAbove && stats.mode & 0o1000)) return false;
  }
  return true;
}
