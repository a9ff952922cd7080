import { readdirSync, readFileSync, statSync } from 'node:fs';
import { join, relative, sep } from 'node:path';
import { type Footprint, listFolder, watchFile, watchFolder } from '../../loader/footprint.js';
import { SCRIPT } from '../../loader/own-files.js';
import { messageOf } from '../../model/errors.js';

const ALWAYS_A_TASK = /\.(ts|mts|js|mjs|cjs)$/;
const NOT_A_TASK = /^[_.]|\.test\.|\.d\.[cm]?ts$|^node_modules$/;
const EXPORTS_A_TASK = /\bdefineTask\s*[(<]|(\bexport\s+default|\bmodule\.exports\s*=|\bexport\s*=)\s*\{.*\brun\b/s;
/** Bounds on the search for tasks in subfolders, which only gives hints. */
const HINT_DEPTH = 3;
const HINT_FILES = 500;

/** A task file. */
export interface Entry {
  readonly path: string;
  /** Relative to its own plugin folder. */
  readonly name: string;
  /** How the API shows it: relative to the first plugin folder, so that no two files look the same. */
  readonly file: string;
}

export interface Listing {
  readonly entries: Entry[];
  /** Files in subfolders that look like tasks and are not served. */
  readonly nested: string[];
  /** By folder, why it cannot be read. */
  readonly problems: Map<string, string>;
}

/** Lists the plugin folders. What it looks at goes into `footprint`. */
export function findEntries(dirs: readonly string[], footprint: Footprint): Listing {
  const entries = new Map<string, Entry>();
  const nested: string[] = [];
  const problems = new Map<string, string>();
  let searched = 0;
  for (const dir of dirs) {
    watchFolder(footprint, dir);
    try {
      for (const name of sourceFiles(dir, 0, footprint).sort()) {
        const path = join(dir, name);
        const isPlaced = /^[^/]+(\/index\.\w+)?$/.test(name);
        if (!isPlaced && ++searched > HINT_FILES) continue;
        // A component beside the tasks is no mistake, so a .tsx file must show that it is a task.
        if (!(isPlaced && ALWAYS_A_TASK.test(name)) && !looksLikeTask(path, isPlaced && footprint)) continue;
        if (!isPlaced) nested.push(path);
        else if (!entries.has(path)) entries.set(path, { path, name, file: shownPath(dirs, path) });
      }
    } catch (error) {
      const isAbsent = (error as NodeJS.ErrnoException).code === 'ENOENT';
      const why = isAbsent
        ? 'does not exist: create it, or name another with --plugins'
        : `cannot be read: ${messageOf(error)}`;
      problems.set(dir, `The plugin folder ${dir} ${why}`);
    }
  }
  return { entries: [...entries.values()], nested: nested.filter((path) => !entries.has(path)), problems };
}

export function shownPath(dirs: readonly string[], path: string): string {
  return relative(dirs[0] ?? '', path).replaceAll(sep, '/') || '.';
}

/** Throws if the plugin folder itself cannot be read. */
function sourceFiles(dir: string, depth: number, footprint: Footprint): string[] {
  if (depth === 1) watchFolder(footprint, dir);
  const found = depth === 0 ? readdirSync(dir, { withFileTypes: true }) : listFolder(dir);
  return found.flatMap((entry) => {
    const { name } = entry;
    if (NOT_A_TASK.test(name)) return [];
    const isFolder = entry.isSymbolicLink() ? leadsToFolder(join(dir, name)) : entry.isDirectory();
    // A link that leads nowhere is still an entry, so that it is reported and its last good version serves.
    if (!isFolder) return SCRIPT.test(name) ? name : [];
    return depth < HINT_DEPTH
      ? sourceFiles(join(dir, name), depth + 1, footprint).map((file) => `${name}/${file}`)
      : [];
  });
}

function leadsToFolder(link: string): boolean {
  try {
    return statSync(link).isDirectory();
  } catch {
    return false;
  }
}

function looksLikeTask(path: string, footprint: Footprint | false): boolean {
  if (footprint) watchFile(footprint, path);
  try {
    const stats = statSync(path);
    return stats.isFile() && stats.size < 2 ** 20 && EXPORTS_A_TASK.test(readFileSync(path, 'utf8'));
  } catch {
    return false;
  }
}
