import { SourceMap } from 'node:module';
import { fileURLToPath } from 'node:url';

const TRAILER = /^\/\/# sourceURL=(\S+)\n\/\/# sourceMappingURL=data:application\/json;base64,(\S+)\n$/;
const BUNDLE_PLACE = /(file:\S+\.bundle):(\d+):(\d+)/g;

/** By each bundle's sourceURL. A map is parsed when a stack first needs it. */
const maps = new Map<string, SourceMap | string>();

/**
 * Makes stack traces name a bundle's source files and lines. Node's own support misses a module that comes from a data:
 * URL, and would read the maps of every package too.
 */
export function showSourceLines(code: string): void {
  const [, url, encoded] = TRAILER.exec(code.slice(code.lastIndexOf('//# sourceURL='))) ?? [];
  if (!url || !encoded) return;
  if (maps.size === 0) {
    const prepare = Error.prepareStackTrace;
    Error.prepareStackTrace = (error, frames) => {
      const stack: unknown = prepare ? prepare(error, frames) : [error, ...frames].join('\n    at ');
      return typeof stack === 'string' ? stack.replace(BUNDLE_PLACE, toSourcePlace) : stack;
    };
  }
  maps.set(url, encoded);
}

function toSourcePlace(place: string, url: string, line: string, column: string): string {
  let map = maps.get(url);
  if (typeof map === 'string') {
    map = new SourceMap(JSON.parse(Buffer.from(map, 'base64').toString()));
    maps.set(url, map);
  }
  const entry = map?.findEntry(Number(line) - 1, Number(column) - 1);
  if (!entry || !('originalSource' in entry)) return place;
  return `${fileURLToPath(entry.originalSource)}:${entry.originalLine + 1}:${entry.originalColumn + 1}`;
}
