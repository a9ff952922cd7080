import Module from 'node:module';
import { dirname } from 'node:path';

export interface CommonJsModule extends NodeJS.Module {
  _compile(code: string, filename: string, format?: string): unknown;
}

type ResolveFilename = (request: string, parent?: NodeJS.Module | null, isMain?: boolean, options?: object) => string;

/** The parts of Node's CommonJS loader that every compiler hook relies on, and that its types leave out. */
interface CommonJsLoader {
  new (id: string, parent?: NodeJS.Module): CommonJsModule;
  readonly prototype: CommonJsModule;
  readonly _cache: Record<string, CommonJsModule | undefined>;
  readonly _extensions: Record<string, (module: CommonJsModule, filename: string) => void>;
  _resolveFilename: ResolveFilename;
  _nodeModulePaths(dir: string): string[];
}

export const commonjs = Module as unknown as CommonJsLoader;

export function createModule(file: string, parent?: NodeJS.Module): CommonJsModule {
  const module = new commonjs(file, parent);
  module.filename = file;
  module.paths = commonjs._nodeModulePaths(dirname(file));
  return module;
}

export interface RequireHooks {
  isOwn(file: string): boolean;
  /** Asked first. Without an answer, Node resolves the request. */
  resolve(request: string, importer: string | undefined): string | undefined;
  /** Asked when Node finds nothing for one of the application's own files. */
  resolveMissing(request: string, importer: string): string | undefined;
  /** Returns false to leave the file to Node. */
  evaluate(module: CommonJsModule): boolean;
}

/** Sends every `require` in this thread through the hooks, so that libraries get the same modules as the task does. */
export function hookRequire(hooks: RequireHooks): void {
  const resolveFilename = commonjs._resolveFilename;
  commonjs._resolveFilename = (request, parent, isMain, options) => {
    const hasOwnPaths = options !== undefined && Reflect.get(options, 'paths') !== undefined;
    const importer = !hasOwnPaths && parent?.filename && hooks.isOwn(parent.filename) ? parent.filename : undefined;
    try {
      return hooks.resolve(request, importer) ?? resolveFilename.call(commonjs, request, parent, isMain, options);
    } catch (error) {
      const found = importer && hooks.resolveMissing(request, importer);
      if (!found) throw error;
      return found;
    }
  };
  const handlers = { ...commonjs._extensions };
  for (const extension of ['.js', '.json', '.ts', '.tsx', '.jsx', '.cts', '.mts']) {
    const fallback = handlers[extension] ?? handlers['.js'];
    commonjs._extensions[extension] = (module, filename) => {
      if (!hooks.evaluate(module)) fallback?.(module, filename);
    };
  }
}
