import Module from 'node:module';
import { COMPUTED_IMPORT, isOwnFile } from '../own-files.js';
import { commonjs } from './commonjs.js';
import { IMPORT_OWN_FILE, resolve } from './import-hook.js';

/**
 * Lets libraries `import()` the application's files. Before Node 22.15 a module hook needs a thread of its own, so it is
 * installed only once a package that computes an import is loaded. Returns the function that says so for an ES module.
 */
export function serveLibraryImports(importOwnFile: (file: string) => Promise<unknown>): () => void {
  Reflect.set(globalThis, Symbol.for(IMPORT_OWN_FILE), importOwnFile);
  const registerHooks = Reflect.get(Module, 'registerHooks') as ((hooks: object) => void) | undefined;
  if (registerHooks) {
    registerHooks({ resolve });
    return () => {};
  }
  let installed = false;
  const install = (): void => {
    if (installed) return;
    installed = true;
    Module.register('./import-hook.js', import.meta.url);
  };
  const { _compile } = commonjs.prototype;
  commonjs.prototype._compile = function (code, filename, format) {
    if (!installed && code.includes('import(') && !isOwnFile(filename) && COMPUTED_IMPORT.test(code)) install();
    return _compile.call(this, code, filename, format);
  };
  return install;
}
