import { describeError } from '../attempt/describe-error.js';
import { type Scope, scopes } from '../attempt/scope.js';
import { DefinitionError } from '../load/option-reader.js';
import { readSpec } from '../load/spec.js';
import type { Inspection, Source, ThreadReport } from '../protocol.js';
import { containPlugins } from './containment.js';
import { importPlugin } from './import-plugin.js';
import { strayScope } from './strays.js';

/** Reads each plugin's spec, announcing each first so that the node knows which one hung or crashed. */
export async function inspectAll(sources: readonly Source[], post: (report: ThreadReport) => void): Promise<void> {
  containPlugins(strayScope('', post));
  for (const source of sources) {
    post(['inspecting']);
    post(['inspected', await inspect(source, strayScope(source.file, post))]);
  }
}

async function inspect({ code, file, version }: Source, strays: Scope): Promise<Inspection> {
  try {
    const exported = await importPlugin(code, strays);
    return { spec: await scopes.run(strays, () => readSpec(exported, file, version)) };
  } catch (error) {
    if (error instanceof DefinitionError) return { problem: error.message };
    const { name, message, stack } = describeError(error);
    const place = /^\s+at (?:.*\()?(.+:\d+:\d+)\)?$/m.exec(stack ?? '')?.[1];
    return { problem: `It threw while loading: ${name}: ${message}${place ? ` (at ${place})` : ''}` };
  }
}
