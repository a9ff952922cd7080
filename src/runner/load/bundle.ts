import { hash } from 'node:crypto';
import { readFileSync, realpathSync } from 'node:fs';
import { join, parse } from 'node:path';
import { pathToFileURL } from 'node:url';
import { type BuildFailure, type BuildOptions, build, type OnLoadResult, type Plugin, stop } from 'esbuild';
import { messageOf } from '../../model/errors.js';
import type { Source } from '../protocol.js';
import type { Footprint } from './footprint.js';
import { AUTHOR_API, resolveImport } from './resolve-imports.js';

const RUNTIME_URL = new URL('../thread/bundle-runtime.js', import.meta.url).href;
const SCRIPT = /\.[cm]?[jt]sx?$/;
const NEEDS_OWN_PLACE = /\bimport\s*\.\s*meta\b|\b(__dirname|__filename|require)\b/;

const OPTIONS = {
  bundle: true,
  write: false,
  format: 'esm',
  platform: 'node',
  target: `node${process.versions.node}`,
  // As Node resolves, without the fields and conditions that only bundlers read.
  mainFields: ['main'],
  conditions: [],
  keepNames: true,
  sourcemap: 'external',
  sourcesContent: false,
  logLevel: 'silent',
  define: {
    'import.meta': '__taskwardenFile.meta',
    __dirname: '__taskwardenFile.meta.dirname',
    __filename: '__taskwardenFile.meta.filename',
    'require.resolve': '__taskwardenFile.require.resolve',
    setTimeout: '__taskwarden.ownTimeout',
    setInterval: '__taskwarden.ownInterval',
    'globalThis.setTimeout': '__taskwarden.ownTimeout',
    'globalThis.setInterval': '__taskwarden.ownInterval',
  },
} satisfies BuildOptions;

let building = 0;

/** Makes one module of a plugin's own files, running none of them. What it looks at goes into `footprint`. */
export async function bundle(dir: string, file: string, footprint: Footprint): Promise<Source | { problem: string }> {
  const digests: string[] = [];
  const sources: Plugin = {
    name: 'taskwarden',
    setup(builder) {
      builder.onResolve({ filter: /^/ }, (args) => resolveImport(builder, args, footprint));
      builder.onLoad({ filter: /^/, namespace: 'file' }, ({ path }) => load(path, footprint, digests));
    },
  };
  building++;
  try {
    footprint.add(join(dir, file));
    const entry = realpathSync(join(dir, file));
    const prelude = `import * as __taskwarden from ${JSON.stringify(RUNTIME_URL)};`;
    const { outputFiles } = await build({
      ...OPTIONS,
      entryPoints: [entry],
      absWorkingDir: realpathSync(dir),
      outfile: `${entry}.bundle.js`,
      banner: { js: `${prelude} const require = __taskwarden.bundleRequire(${JSON.stringify(entry)});` },
      plugins: [sources],
    });
    const output = (ext: string): string => outputFiles.find(({ path }) => parse(path).ext === ext)?.text ?? '';
    const version = hash('sha256', digests.sort().join()).slice(0, 12);
    return { file, version, code: withSourceMap(output('.js'), output('.map'), entry) };
  } catch (error) {
    return { problem: describeFailure(error) };
  } finally {
    // Its service is a process of some tens of megabytes, and starts again when needed.
    if (--building === 0) void stop();
  }
}

/** The version is made from the very bytes that are bundled, whatever an editor does meanwhile. */
function load(path: string, footprint: Footprint, digests: string[]): OnLoadResult | undefined {
  if (path === AUTHOR_API) return undefined;
  footprint.add(path);
  const bytes = readFileSync(path);
  digests.push(hash('sha256', bytes));
  const text = SCRIPT.test(path) ? bytes.toString() : '';
  if (!NEEDS_OWN_PLACE.test(text)) return { contents: bytes, loader: 'default' };
  // On the first line, so that no line number moves.
  const place = `var __taskwardenFile = __taskwarden.sourceFile(${JSON.stringify(path)});`;
  return { contents: place + text.replace(/^\uFEFF?#!/, '//'), loader: 'default' };
}

function withSourceMap(code: string, mapText: string, entry: string): string {
  const map = JSON.parse(mapText) as { sources: string[] };
  const base = pathToFileURL(entry);
  map.sources = map.sources.map((source) => new URL(source, base).href);
  const inline = Buffer.from(JSON.stringify(map)).toString('base64');
  return `${code}//# sourceURL=${base.href}.bundle\n//# sourceMappingURL=data:application/json;base64,${inline}\n`;
}

function describeFailure(error: unknown): string {
  const { errors } = error as Partial<BuildFailure>;
  if (!errors?.length) return messageOf(error);
  const lines = errors.slice(0, 5).map(({ location, text }) => {
    if (!location) return text;
    return `${location.file}:${location.line}:${location.column + 1}: ${text}`;
  });
  return lines.join('; ');
}
