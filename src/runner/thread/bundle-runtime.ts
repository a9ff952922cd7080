import { createRequire } from 'node:module';
import { dirname, isAbsolute } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { scopes } from '../attempt/scope.js';

// Every bundle imports this module, in place of what its source files would have had as modules of their own.

interface SourceFile {
  readonly meta: { url: string; filename: string; dirname: string; resolve(specifier: string): string };
  readonly require: NodeJS.Require;
}

const files = new Map<string, SourceFile>();

export function sourceFile(filename: string): SourceFile {
  const url = pathToFileURL(filename).href;
  const require = createRequire(url);
  const resolve = (specifier: string): string => {
    if (/^(\.{0,2}\/|[a-z]+:)/.test(specifier)) return new URL(specifier, url).href;
    const found = require.resolve(specifier);
    return isAbsolute(found) ? pathToFileURL(found).href : `node:${found}`;
  };
  const file = { meta: { url, filename, dirname: dirname(filename), resolve }, require };
  files.set(filename, file);
  return file;
}

/** A bundle has one `require` for all its files, so a computed name is resolved from the caller's place in the stack. */
export function bundleRequire(entry: string): (specifier: string) => unknown {
  const fromEntry = createRequire(entry);
  const require = (specifier: string): unknown => {
    if (isAbsolute(specifier) || specifier.startsWith('node:')) return fromEntry(specifier);
    for (const [, place = ''] of new Error().stack?.matchAll(/^\s+at (?:.*?\()?(.+):\d+:\d+\)?$/gm) ?? []) {
      const caller = files.get(place.startsWith('file:') ? fileURLToPath(place) : place);
      if (caller) return caller.require(specifier);
    }
    return fromEntry(specifier);
  };
  return Object.assign(require, fromEntry);
}

function owned<Start extends (...values: never[]) => NodeJS.Timeout>(start: Start): Start {
  return new Proxy(start, {
    apply(target, _this, values: never[]) {
      const timer = target(...values);
      scopes.getStore()?.adopt?.(timer);
      return timer;
    },
  });
}

export const ownTimeout = owned(setTimeout);
export const ownInterval = owned(setInterval);
