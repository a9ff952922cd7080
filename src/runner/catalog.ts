import { join, resolve } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import type { Logger } from 'pino';
import { messageOf } from '../model/errors.js';
import { clip } from '../model/json.js';
import type { Limits } from '../model/limits.js';
import type { LoadError } from '../model/task.js';
import type { Catalog, Plugin } from './contract.js';
import { bundle } from './load/bundle.js';
import { findEntries } from './load/find-entries.js';
import { Footprint, signatureOf } from './load/footprint.js';
import { Inspector } from './load/inspector.js';
import { makePlugin } from './load/make-plugin.js';
import { assignNames, PluginFile } from './load/plugin-file.js';
import type { Inspection, Source } from './protocol.js';

/** Lets the files of one deployment appear as one change. */
const PUBLISH_DELAY_MS = 25;

export interface CatalogOptions {
  readonly dir: string;
  readonly limits: Limits;
  readonly logger: Logger;
  readonly loadTimeoutMs: number;
  /** Whether to follow changes to the folder. */
  readonly watch: boolean;
  /** The wait between scans. Polling works on every file system, and through any way of replacing a file. */
  readonly pollMs?: number;
}

/** Loads a plugin folder. It throws only if the folder cannot be read or two files define the same task. */
export async function openCatalog(options: CatalogOptions): Promise<Catalog> {
  const catalog = new FolderCatalog({ ...options, dir: resolve(options.dir) });
  await catalog.open();
  return catalog;
}

class FolderCatalog implements Catalog {
  plugins: ReadonlyMap<string, Plugin> = new Map();
  errors: readonly LoadError[] = [];
  private readonly files = new Map<string, PluginFile>();
  private readonly inspector: Inspector;
  private readonly listeners: (() => void)[] = [];
  private folderProblem?: string;
  private scanning?: Promise<void>;
  private nextScan?: NodeJS.Timeout;
  private nextPublish?: NodeJS.Timeout;
  private state: 'opening' | 'open' | 'closed' = 'opening';

  constructor(private readonly options: CatalogOptions) {
    this.inspector = new Inspector(options.logger, options.loadTimeoutMs);
  }

  async open(): Promise<void> {
    const sources = await this.scan();
    if (this.folderProblem) throw new Error(this.folderProblem);
    await this.load(sources);
    const [clash] = assignNames([...this.files.values()]).clashes;
    if (clash) throw new Error(clash);
    this.publish();
    this.state = 'open';
    if (this.options.watch) this.scanLater();
  }

  onChange(listener: () => void): void {
    this.listeners.push(listener);
  }

  async close(): Promise<void> {
    this.state = 'closed';
    clearTimeout(this.nextScan);
    clearTimeout(this.nextPublish);
    await Promise.all([this.scanning, this.inspector.close()]);
  }

  private scanLater(): void {
    if (this.state !== 'open') return;
    this.nextScan = setTimeout(() => {
      this.scanning = this.scan().then((sources) => {
        // Not awaited: a plugin that hangs while loading must not hold up the next change.
        void this.load(sources);
        this.scanLater();
      });
    }, this.options.pollMs ?? 500).unref();
  }

  /** Bundles what has changed, and returns the bundles that need loading. */
  private async scan(): Promise<Source[]> {
    const present = this.list();
    if (!present) return [];
    for (const known of this.files.values()) {
      const missing = !present.has(known.file);
      // An editor that saves by renaming leaves a moment in which the file is not there.
      if (missing && known.missing) this.files.delete(known.file);
      if (missing || known.missing) this.publishSoon();
      known.missing = missing;
    }
    const seen = new Map<string, string>();
    const changed = [...present].filter((file) => this.files.get(file)?.footprint.hasChanged(seen) ?? true);
    const sources = await Promise.all(changed.map((file) => this.rebundle(file)));
    return sources.filter((source) => source !== undefined);
  }

  /** While the folder cannot be read, its tasks stay: a lost mount must not fail every queued run. */
  private list(): Set<string> | undefined {
    const { dir } = this.options;
    const before = this.folderProblem;
    let present: Set<string> | undefined;
    try {
      present = new Set(findEntries(dir));
      this.folderProblem = undefined;
    } catch (error) {
      this.folderProblem =
        (error as NodeJS.ErrnoException).code === 'ENOENT'
          ? `The plugin folder ${dir} does not exist: create it, or name another with --plugins`
          : `The plugin folder ${dir} cannot be read: ${messageOf(error)}`;
    }
    if (this.folderProblem !== before) this.publishSoon();
    return present;
  }

  private async rebundle(file: string): Promise<Source | undefined> {
    const known = this.files.get(file) ?? new PluginFile(file);
    this.files.set(file, known);
    const signature = signatureOf(join(this.options.dir, file));
    const touched = signature !== known.signature;
    known.signature = signature;
    known.footprint = new Footprint();
    const made = await bundle(this.options.dir, file, known.footprint);
    if ('problem' in made) {
      known.source = undefined;
      this.note(known, made.problem);
    } else if (known.loaded?.spec.version === made.version && known.loaded.code === made.code) {
      known.source = undefined;
      this.note(known, undefined);
    } else if (touched || !isDeepStrictEqual(known.source, made)) {
      known.source = made;
      return made;
    }
    return undefined;
  }

  private load(sources: readonly Source[]): Promise<void> {
    return this.inspector.inspect(sources, (source, inspection) => this.accept(source, inspection));
  }

  private accept(source: Source, inspection: Inspection): void {
    const known = this.files.get(source.file);
    // A later edit has overtaken this one.
    if (known?.source !== source) return;
    try {
      if ('spec' in inspection) known.loaded = makePlugin(inspection.spec, source.code, this.options.limits);
      this.note(known, 'problem' in inspection ? inspection.problem : undefined);
    } catch (error) {
      this.note(known, messageOf(error));
    }
  }

  private note(known: PluginFile, problem: string | undefined): void {
    known.problem = problem && clip(problem, 4000);
    this.publishSoon();
  }

  private publishSoon(): void {
    if (this.state === 'open') this.nextPublish ??= setTimeout(() => this.publish(), PUBLISH_DELAY_MS);
  }

  private publish(): void {
    this.nextPublish = undefined;
    const { logger } = this.options;
    const { plugins, errors } = assignNames([...this.files.values()]);
    if (this.folderProblem) errors.push({ file: '.', message: this.folderProblem });
    errors.sort((a, b) => (a.file < b.file ? -1 : 1));
    const loaded = [...plugins.values()].filter((plugin) => this.plugins.get(plugin.spec.name) !== plugin);
    const removed = [...this.plugins.keys()].filter((name) => !plugins.has(name));
    if (loaded.length + removed.length === 0 && isDeepStrictEqual(errors, this.errors)) return;

    for (const error of errors) {
      const isNew = !this.errors.some((old) => isDeepStrictEqual(old, error));
      if (isNew) logger.warn({ file: error.file }, `${error.file} did not load. ${error.message}`);
    }
    if (this.state === 'open') {
      for (const { spec } of loaded) logger.info({ task: spec.name, version: spec.version }, 'task loaded');
      for (const task of removed) logger.info({ task }, 'task removed');
    }
    this.plugins = plugins;
    this.errors = errors;
    for (const listener of this.listeners) listener();
  }
}
