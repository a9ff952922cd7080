import type { LoadObserver } from '../../loader/evaluate/load-tracker.js';
import { ModuleLoader } from '../../loader/evaluate/module-loader.js';
import type { Modules, PluginCode } from '../../loader/snapshot.js';
import { FinalError } from '../../plugin/final-error.js';
import { defineTask } from '../../plugin/task.js';
import { type Scope, scopes } from '../attempt/scope.js';

/** Resolves to the task that a plugin exports. A thread calls it once. */
export async function importPlugin(code: PluginCode, strays: Scope): Promise<unknown> {
  const modules = 'modules' in code ? code.modules : await (await import('../../loader/packs.js')).readPack(code);
  return importTask(createLoader(modules, code.cacheDir), code.entry, strays);
}

export function createLoader(modules: Modules, cacheDir: string | undefined, observer?: LoadObserver): ModuleLoader {
  return new ModuleLoader({ modules, cacheDir, observer, loadedApi: { defineTask, FinalError } });
}

/** What the file's top level leaves running belongs to `strays`. */
export function importTask(loader: ModuleLoader, entry: string, strays: Scope): Promise<unknown> {
  return new Promise((resolve, reject) => {
    let fault: Scope['fault'] = reject;
    const scope: Scope = { log: strays.log, fault: (error) => fault(error) };
    scopes
      .run(scope, () => loader.importTask(entry))
      .then((exported) => {
        // One more turn, in which a rejection that the top level left behind is reported.
        setImmediate(() => {
          fault = strays.fault;
          resolve(exported);
        });
      }, reject);
  });
}
