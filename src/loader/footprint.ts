import { type Dirent, readdirSync, statSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';

/** Stands for every name that could be a source file or a folder of them. */
const ANY_STEM = '*';
const SOURCE_OR_FOLDER = /^[^.]+$|^[^.].*\.([cm]?[jt]sx?|json)$/;

interface Folder {
  signature: string;
  readonly names: readonly string[];
  readonly links: readonly string[];
  /** The names that matter, up to their first dot. */
  readonly stems: Set<string>;
}

/** What a build looked at, each as it was just before. It is plain data, so that it can pass between processes. */
export interface Footprint {
  readonly files: Map<string, string>;
  readonly folders: Map<string, Folder>;
}

export function emptyFootprint(): Footprint {
  return { files: new Map(), folders: new Map() };
}

/** Changes when the file or folder at a path is edited, replaced, created or removed, or a link on the way is swapped. */
export function signatureOf(path: string): string {
  try {
    const stats = statSync(path, { throwIfNoEntry: false });
    return stats ? `${stats.ino} ${stats.size} ${stats.mtimeMs} ${stats.ctimeMs}` : 'absent';
  } catch {
    return 'unreadable';
  }
}

export function watchFile({ files }: Footprint, path: string): void {
  if (!files.has(path)) files.set(path, signatureOf(path));
}

/** Notices when a file of this name comes or goes, whatever its extension. It costs one `stat` for the whole folder. */
export function watchName(footprint: Footprint, path: string): void {
  watchFolder(footprint, dirname(path), stemOf(basename(path)));
}

export function watchFolder(footprint: Footprint, dir: string, stem = ANY_STEM): void {
  let folder = footprint.folders.get(dir);
  if (!folder) {
    const signature = signatureOf(dir);
    const entries = listFolder(dir);
    const links = entries.filter((entry) => entry.isSymbolicLink()).map(({ name }) => name);
    folder = { signature, names: entries.map(({ name }) => name), links, stems: new Set() };
    footprint.folders.set(dir, folder);
  }
  if (folder.stems.has(stem)) return;
  folder.stems.add(stem);
  for (const link of relevant(folder.links, folder.stems)) watchFile(footprint, join(dir, link));
}

export function hasChanged({ files, folders }: Footprint): boolean {
  for (const [path, signature] of files) if (signatureOf(path) !== signature) return true;
  for (const [dir, folder] of folders) {
    const signature = signatureOf(dir);
    if (signature === folder.signature) continue;
    const isSameFolder = signature.split(' ')[0] === folder.signature.split(' ')[0];
    const names = listFolder(dir).map(({ name }) => name);
    if (!isSameFolder || `${relevant(names, folder.stems)}` !== `${relevant(folder.names, folder.stems)}`) return true;
    // Only a log or the like came or went.
    folder.signature = signature;
  }
  return false;
}

/** A folder that cannot be read counts as empty. */
export function listFolder(dir: string): Dirent[] {
  try {
    return readdirSync(dir, { withFileTypes: true });
  } catch {
    return [];
  }
}

function relevant(names: readonly string[], stems: ReadonlySet<string>): string[] {
  return names.filter((name) => stems.has(stemOf(name)) || (stems.has(ANY_STEM) && SOURCE_OR_FOLDER.test(name))).sort();
}

function stemOf(name: string): string {
  return name.replace(/(?<=.)\..*/s, '');
}
