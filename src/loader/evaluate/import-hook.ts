import type { ResolveFnOutput, ResolveHookContext } from 'node:module';
import { isAbsolute } from 'node:path';
import { fileURLToPath } from 'node:url';
import { isOwnFile, SCRIPT } from '../own-files.js';

/** The name, for `Symbol.for`, of the global function that imports one of the application's files. */
export const IMPORT_OWN_FILE = 'taskwarden.importOwnFile';

/**
 * A module hook, for a library that calls `import()` on one of the application's files. It gets a stand-in module that
 * exports `then`, which makes the import's promise resolve to the loader's copy of the file.
 */
export function resolve<Result>(
  specifier: string,
  context: ResolveHookContext,
  next: (specifier: string, context: ResolveHookContext) => Result,
): Result | ResolveFnOutput {
  const path = specifier.startsWith('file:') ? fileURLToPath(specifier) : specifier;
  const isImport = [...context.conditions].includes('import');
  if (!isImport || !isAbsolute(path) || !isOwnFile(path) || !SCRIPT.test(path)) return next(specifier, context);
  const call = `globalThis[Symbol.for('${IMPORT_OWN_FILE}')](${JSON.stringify(path)})`;
  const source = `export function then(resolve, reject) { ${call}.then(resolve, reject); }`;
  return { url: `data:text/javascript,${encodeURIComponent(source)}`, shortCircuit: true };
}
