import { createRequire, isBuiltin } from 'node:module';
import { dirname, isAbsolute, join, resolve, sep } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import type { OnResolveArgs, OnResolveResult, PluginBuild } from 'esbuild';
import type { Footprint } from './footprint.js';

/** The file behind `import … from 'taskwarden'`. */
export const AUTHOR_API = fileURLToPath(new URL('../../plugin/index.js', import.meta.url));

const ours = createRequire(AUTHOR_API);
const ASKING_ESBUILD = Symbol('asking esbuild');

/** Bundles a plugin's own files, and points each import of a package at the file that Node would load for it. */
export async function resolveImport(
  build: PluginBuild,
  args: OnResolveArgs,
  footprint: Footprint,
): Promise<OnResolveResult | undefined> {
  const { path, kind, importer, resolveDir, pluginData } = args;
  if (pluginData === ASKING_ESBUILD || kind === 'entry-point') return undefined;
  if (isBuiltin(path)) return { path: path.startsWith('node:') ? path : `node:${path}`, external: true };
  if (path.startsWith('file:')) return { path: fileURLToPath(path) };
  // The author API is only a list of re-exports. Bundled, it drops zod from a plugin that does not use it.
  if (path === 'taskwarden' && kind === 'import-statement') return { path: AUTHOR_API };
  if (importer === AUTHOR_API) return { path: resolveFromAuthorApi(path), external: true, sideEffects: false };
  if (path === 'taskwarden' || path.startsWith('taskwarden/')) return resolveOurs(args);
  if (path.startsWith('.') || isAbsolute(path)) {
    watchWay(resolveDir, path, footprint);
    return path.endsWith('.node') ? external(resolve(resolveDir, path), args) : undefined;
  }
  const found = await build.resolve(path, { kind, importer, resolveDir, pluginData: ASKING_ESBUILD });
  if (found.errors.length > 0) watchPackageFolders(resolveDir, path, footprint);
  else if (found.path.includes(`${sep}node_modules${sep}`)) return external(found.path, args);
  return undefined;
}

function resolveFromAuthorApi(path: string): string {
  return path.startsWith('.') ? new URL(path, pathToFileURL(AUTHOR_API)).href : import.meta.resolve(path);
}

function resolveOurs(args: OnResolveArgs): OnResolveResult {
  try {
    return external(ours.resolve(args.path), args);
  } catch {
    return { errors: [{ text: `The taskwarden package has no export "${args.path}"` }] };
  }
}

function external(file: string, { kind }: OnResolveArgs): OnResolveResult {
  return { path: kind.startsWith('require') ? file : pathToFileURL(file).href, external: true };
}

/** A folder on the way changes when a missing file appears in it, or a link in it is swapped. */
function watchWay(from: string, specifier: string, footprint: Footprint): void {
  let path = isAbsolute(specifier) ? sep : from;
  for (const part of specifier.split('/')) {
    path = join(path, part);
    footprint.add(path);
  }
  // The file itself may be a link, under the name that the bundler will find for it.
  footprint.add(/\.m?js$/.test(path) ? path.replace(/js$/, 'ts') : `${path}.ts`);
}

/** So that installing the package mends the plugin. */
function watchPackageFolders(from: string, specifier: string, footprint: Footprint): void {
  const name = specifier.split('/', specifier.startsWith('@') ? 2 : 1);
  for (let dir = from, last = ''; dir !== last; last = dir, dir = dirname(dir)) {
    footprint.add(join(dir, 'node_modules', ...name));
  }
}
