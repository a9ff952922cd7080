import { isAbsolute } from 'node:path';
import { pathToFileURL } from 'node:url';
import { type Modules, reachable, requestKey, type Target } from '../snapshot.js';
import { type Steps, wait } from './steps.js';

/** Has Node load the packages that the application's files import. */
export class PackageImports {
  /** By path. Node's `require` refuses an ES module with a top-level await even once it has finished. */
  private readonly imported = new Map<string, unknown>();
  private readonly anyAwaits: boolean;

  constructor(
    private readonly modules: Modules,
    private readonly expectLibraryImports: () => void,
  ) {
    this.anyAwaits = Object.values(modules).some(({ targets }) =>
      Object.values(targets).some(({ esm }) => esm?.awaits),
    );
  }

  /** Gives an ES module's namespace, or a CommonJS module's exports. */
  *load(target: Target, importer: NodeJS.Module, canWait: boolean): Steps<unknown> {
    const { path, esm } = target;
    if (this.imported.has(path)) return this.imported.get(path);
    if (esm?.computesImports) this.expectLibraryImports();
    if (!esm || !canWait) {
      try {
        return importer.require(path);
      } catch (error) {
        // A package may be an ES module without saying so.
        if (!canWait || Reflect.get(Object(error), 'code') !== 'ERR_REQUIRE_ASYNC_MODULE') throw error;
      }
    }
    const namespace = yield* wait<unknown>(import(isAbsolute(path) ? pathToFileURL(path).href : path));
    this.imported.set(path, namespace);
    return namespace;
  }

  /** A file that is reached through `require` cannot wait for a package's top-level await, so those are loaded first. */
  *loadAhead(entry: NodeJS.Module): Steps<void> {
    if (!this.anyAwaits) return;
    const { modules } = this;
    const required = [...reachable(modules, [entry.filename]).values()].flatMap(({ compiled, targets }) =>
      ('calls' in compiled ? compiled.calls : []).flatMap(([kind, specifier]) =>
        kind === 'require' ? (targets[requestKey(kind, specifier)]?.path ?? []) : [],
      ),
    );
    for (const { compiled, targets } of reachable(modules, required).values()) {
      for (const { specifier } of 'imports' in compiled ? compiled.imports : []) {
        const target = targets[requestKey('import', specifier)];
        if (target?.esm?.awaits) yield* this.load(target, entry, true);
      }
    }
  }
}
