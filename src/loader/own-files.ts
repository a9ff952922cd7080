import { realpathSync } from 'node:fs';
import { isBuiltin } from 'node:module';
import { isAbsolute, sep } from 'node:path';
import { fileURLToPath } from 'node:url';

const TASKWARDEN = fileURLToPath(new URL('..', import.meta.url));

export const SCRIPT = /\.([cm]?[jt]s|[jt]sx)$/;
export const NEEDS_COMPILING = /\.([cm]?ts|[jt]sx)$/;
export const TYPESCRIPT = /\.([cm]?ts|tsx)$/;
const DATA = /\.(json|txt|css)$/;

/** Whether the loader takes a file in hand. Packages are left to Node, unless they ship source that it cannot run. */
export function isOwnFile(path: string): boolean {
  if (!isAbsolute(path) || path.startsWith(TASKWARDEN)) return false;
  if (path.includes(`${sep}node_modules${sep}`)) return NEEDS_COMPILING.test(path);
  return SCRIPT.test(path) || DATA.test(path);
}

export function isPathSpecifier(specifier: string): boolean {
  return /^\.\.?(\/|$)/.test(specifier) || isAbsolute(specifier);
}

/** The extensions to try for a specifier that has none. Each kind of file prefers its own kind. */
export function extensionsFor(importer: string): string[] {
  return TYPESCRIPT.test(importer)
    ? ['.ts', '.tsx', '.js', '.jsx', '.json', '.node']
    : ['.js', '.json', '.node', '.ts', '.tsx', '.jsx'];
}

/** TypeScript imports a file by the name that it will have once compiled. */
export const SOURCE_EXTENSIONS: Readonly<Record<string, string[]>> = {
  '.js': ['.js', '.ts', '.tsx', '.jsx'],
  '.jsx': ['.jsx', '.tsx'],
  '.mjs': ['.mjs', '.mts'],
  '.cjs': ['.cjs', '.cts'],
};

/** Finds an `import()` whose argument is not a plain string. */
export const COMPUTED_IMPORT = /(?<![.\w$])import\(\s*(?:\/\*.*?\*\/\s*)*[^'"\s)/]/;

/** Whether a specifier means the same from every file, whatever is installed. */
export function isProvided(specifier: string): boolean {
  return isBuiltin(specifier) || /^(taskwarden(\/|$)|server-only$|(data|https?|node):)/.test(specifier);
}

/** The real path of a file that the loader takes in hand, as a list of one or none. */
export function realOwnFile(path: string): string[] {
  try {
    return [realpathSync.native(path)].filter(isOwnFile);
  } catch {
    return [];
  }
}
