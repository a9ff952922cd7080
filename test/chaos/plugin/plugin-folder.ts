import { mkdirSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { join, relative } from 'node:path';
import { fileURLToPath } from 'node:url';
import { acceptsDryRun, needsApproval, POLICIES } from './policies.js';

const RECORDED_TASK = fileURLToPath(new URL('recorded-task.js', import.meta.url));

/** One node's plugin files. Each node has its own, so that their versions can differ. */
export class PluginFolder {
  /** @param omitted Task options to leave out, for a build that does not know them. */
  constructor(
    readonly path: string,
    private readonly omitted: readonly string[],
  ) {
    mkdirSync(path);
    for (const task of Object.keys(POLICIES)) this.write(task, 1);
  }

  /** Replaces the file in one step, as a deployment does. */
  write(task: string, version: number): void {
    const options = Object.entries({ ...POLICIES[task], approval: needsApproval(task, version) });
    const kept = Object.fromEntries(options.filter(([name]) => !this.omitted.includes(name)));
    const dryRun = acceptsDryRun(task, version) ? ', dryRun: z.boolean().optional()' : '';
    const input = task === 'cleanup' ? `input: z.object({ id: z.string(), ms: z.int()${dryRun} }),` : '';
    const source = `
      import { z } from 'taskwarden';
      import { recordedRun } from ${JSON.stringify(relative(this.path, RECORDED_TASK))};
      export default { ...${JSON.stringify(kept)}, ${input} run: recordedRun('${task}', ${version}) };\n`;
    const draft = `${this.path}.draft`;
    writeFileSync(draft, source);
    renameSync(draft, join(this.path, `${task}.ts`));
  }

  remove(task: string): void {
    rmSync(join(this.path, `${task}.ts`));
  }
}
