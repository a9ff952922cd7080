import { isAbsolute } from 'node:path';
import { isOwnFile } from '../own-files.js';
import { linksOf, type Modules, reachable } from '../snapshot.js';
import { commonjs } from './commonjs.js';

export interface LoadObserver {
  /** Evaluation has moved into this file or package, or back to it. It may throw, to refuse the file. */
  entered(file: string): void;
  /** The top level of `loader` led to a file being loaded that its snapshot lacks. */
  observed(file: string, loader: string): void;
}

/** Tells an inspection where evaluation is, and which files are loaded by names that no source text shows. */
export class LoadTracker {
  /** `unfinished` has the files whose top level is under way, outermost first. */
  constructor(
    private readonly modules: Modules,
    private readonly unfinished: ReadonlyMap<string, unknown>,
    private readonly observer: LoadObserver,
  ) {
    const tracker = this;
    const { require } = commonjs.prototype;
    // Node's other hooks are skipped for a file that is loaded already, as it may be for an earlier task.
    commonjs.prototype.require = function (request) {
      const mayBeOwn = isAbsolute(request) || isOwnFile(this.filename ?? '');
      if (!mayBeOwn) return require.call(this, request);
      const path = resolveIfPossible(request, this);
      if (path) tracker.request(path, this.filename);
      try {
        return require.call(this, request);
      } finally {
        tracker.update();
      }
    };
  }

  /** A file or a package is about to be imported or required. */
  request(path: string, importer: string): void {
    if (!isOwnFile(path)) {
      // What a package loads inside itself is part of that package's time.
      if (this.modules[importer]) this.observer.entered(path);
      return;
    }
    const source = this.modules[importer];
    const current = this.currentFile();
    if (!current || (source && linksOf(source).declared.includes(path))) return;
    if (!reachable(this.modules, [current]).has(path)) this.observer.observed(path, current);
  }

  /** A top level has begun, or has gone on after an import. */
  update(): void {
    const current = this.currentFile();
    if (current) this.observer.entered(current);
  }

  private currentFile(): string | undefined {
    return [...this.unfinished.keys()].findLast((file) => this.modules[file]);
  }
}

/** The `require` that follows reports a failure, unless another hook supplies the module. */
function resolveIfPossible(request: string, parent: NodeJS.Module): string | undefined {
  try {
    return commonjs._resolveFilename(request, parent);
  } catch {
    return undefined;
  }
}
