import { hash } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { Cache } from './cache.js';
import { type Modules, type PluginCode, reachable } from './snapshot.js';

// A small snapshot travels inside its PluginCode. The large ones of one build share a pack: a file in the cache that is
// named by its digest. The node keeps their modules in memory, and writes a pack again if it goes missing.

const MAX_INLINE_BYTES = 48_000;
/** Roughly what a module's paths and digests take. */
const BYTES_PER_MODULE = 500;
const RESTORE_WAIT_MS = 5000;

export interface Snapshot {
  readonly id: string;
  readonly entry: string;
}

/** The node's record of the packs that its tasks run from. */
export class Packs {
  private readonly packs = new Map<string, { readonly modules: Modules; readonly bytes: number }>();
  private readonly cache: Cache;

  constructor(private readonly cacheDir: string | undefined) {
    this.cache = new Cache(cacheDir);
  }

  /** Gives the code for each snapshot, in order. */
  store(snapshots: readonly Snapshot[], modules: Modules): PluginCode[] {
    const large = new Set(snapshots.filter(({ entry }) => isLarge(modules, entry)));
    const entries = [...large].map(({ entry }) => entry);
    const pack = large.size > 0 ? this.write(Object.fromEntries(reachable(modules, entries))) : undefined;
    return snapshots.map((snapshot) => {
      const { id, entry } = snapshot;
      return pack && large.has(snapshot)
        ? { id, entry, cacheDir: this.cacheDir, pack }
        : this.inline(snapshot, modules);
    });
  }

  /** Forgets all other packs and restores these. Returns a replacement for each code whose pack cannot be written. */
  keep(codes: readonly PluginCode[]): Map<PluginCode, PluginCode> {
    const replacements = new Map<PluginCode, PluginCode>();
    for (const [name, { modules, bytes }] of this.packs) {
      const users = codes.filter((code) => 'pack' in code && code.pack === name);
      if (users.length > 0 && (this.cache.touch(name) === bytes || this.write(modules))) continue;
      this.packs.delete(name);
      for (const code of users) replacements.set(code, this.inline(code, modules));
    }
    return replacements;
  }

  private write(modules: Modules): string | undefined {
    const text = JSON.stringify(modules);
    const name = packName(text);
    if (!this.cache.write(name, text)) return undefined;
    this.packs.set(name, { modules, bytes: Buffer.byteLength(text) });
    return name;
  }

  private inline({ id, entry }: Snapshot, modules: Modules): PluginCode {
    return { id, entry, cacheDir: this.cacheDir, modules: Object.fromEntries(reachable(modules, [entry])) };
  }
}

/** A thread's side. If the cache has just been emptied, it waits for the node to restore the pack. */
export async function readPack(code: Extract<PluginCode, { pack: string }>): Promise<Modules> {
  const cache = new Cache(code.cacheDir);
  for (let waitedMs = 0; waitedMs < RESTORE_WAIT_MS; waitedMs += 100) {
    const text = cache.read(code.pack);
    if (text !== undefined && packName(text) === code.pack) {
      return Object.fromEntries(reachable(JSON.parse(text) as Modules, [code.entry]));
    }
    // Emptying a damaged pack is what makes the node restore it.
    if (text) cache.write(code.pack, '');
    await sleep(100);
  }
  throw new Error(`The task's compiled code, ${code.pack}, is missing from the cache in ${code.cacheDir}`);
}

function packName(text: string): string {
  return `${hash('sha256', text)}.pack`;
}

function isLarge(modules: Modules, entry: string): boolean {
  let bytes = 0;
  reachable(modules, [entry], 'all', ({ compiled }) => {
    bytes += BYTES_PER_MODULE + ('code' in compiled ? compiled.code.length + (compiled.mappings?.length ?? 0) : 0);
    return bytes > MAX_INLINE_BYTES;
  });
  return bytes > MAX_INLINE_BYTES;
}
