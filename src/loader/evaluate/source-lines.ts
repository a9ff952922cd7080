import { readFileSync } from 'node:fs';
import { SourceMap, type SourceMapPayload } from 'node:module';
import { pathToFileURL } from 'node:url';
import { getEnvironmentData } from 'node:worker_threads';

const LOADER_URL = new URL('..', import.meta.url).href;

/** By file. A map is parsed when a stack first needs it. */
const maps = new Map<string, SourceMap | string>();
/** The runner says so, because a worker thread cannot ask whether its process listens for a debugger. */
const debugged = getEnvironmentData('taskwarden.debugged') === true;

/** Makes stack traces give source lines. Node's own support would read the maps of every package too. */
export function showSourceLines(): void {
  const prepare = Error.prepareStackTrace;
  Error.prepareStackTrace = (error, allFrames) => {
    const frames = allFrames.filter((frame, index) => !isLoaders(frame, allFrames[index + 1]));
    const stack: unknown = prepare ? prepare(error, frames) : [error, ...frames].join('\n    at ');
    return typeof stack === 'string' ? toSourcePlaces(stack, frames) : stack;
  };
}

/** Returns the comment to append to the file's code, which is empty unless a debugger may attach. */
export function addSourceMap(file: string, mappings: string): string {
  // With --enable-source-maps, Node applies an inline map by itself.
  if (!debugged || !process.sourceMapsEnabled) maps.set(file, mappings);
  if (!debugged) return '';
  const map = { ...payload(file, mappings), sourcesContent: [readIfPresent(file)] };
  return `\n//# sourceMappingURL=data:application/json;base64,${Buffer.from(JSON.stringify(map)).toString('base64')}`;
}

export function sourceLine(file: string, line: number): number {
  const entry = mapOf(file)?.findEntry(line - 1, Number.MAX_SAFE_INTEGER);
  return entry && 'originalLine' in entry ? entry.originalLine + 1 : line;
}

/** The loader's own frames, and the calls to a generator's `next` between them. */
function isLoaders(frame: NodeJS.CallSite, caller: NodeJS.CallSite | undefined): boolean {
  return (frame.getFileName() ?? caller?.getFileName())?.startsWith(LOADER_URL) ?? false;
}

function toSourcePlaces(stack: string, frames: readonly NodeJS.CallSite[]): string {
  let done = '';
  let rest = stack;
  // From the end, since the message may quote another stack.
  for (const frame of frames.toReversed()) {
    const [file, line, column] = [frame.getFileName() ?? '', frame.getLineNumber() ?? 0, frame.getColumnNumber() ?? 0];
    const entry = mapOf(file)?.findEntry(line - 1, column - 1);
    if (!entry || !('originalLine' in entry)) continue;
    const place = `${file}:${line}:${column}`;
    const at = rest.lastIndexOf(place);
    if (at < 0) continue;
    done = `${file}:${entry.originalLine + 1}:${entry.originalColumn + 1}${rest.slice(at + place.length)}${done}`;
    rest = rest.slice(0, at);
  }
  return rest + done;
}

function mapOf(file: string): SourceMap | undefined {
  const known = maps.get(file);
  if (typeof known !== 'string') return known;
  const map = new SourceMap(payload(file, known));
  maps.set(file, map);
  return map;
}

function payload(file: string, mappings: string): SourceMapPayload {
  return {
    version: 3,
    file,
    sourceRoot: '',
    sources: [pathToFileURL(file).href],
    sourcesContent: [],
    names: [],
    mappings,
  };
}

function readIfPresent(file: string): string | null {
  try {
    return readFileSync(file, 'utf8');
  } catch {
    return null;
  }
}
