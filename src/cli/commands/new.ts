import { existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { Command, Option } from 'commander';
import { UsageError } from '../exit.js';
import { taskFiles } from '../scaffold/templates.js';
import { writeNewFiles } from '../scaffold/write-files.js';
import { jsonText, print } from '../terminal.js';

export function newCommand(): Command {
  return new Command('new')
    .argument('<name>', "the task's name")
    .addOption(new Option('--plugins <dir>', 'the plugin folder').env('TASKWARDEN_PLUGINS').default('./plugins'))
    .option('--json', 'print the paths as JSON')
    .action(async (name: string, { plugins, json }: { plugins: string; json?: boolean }) => {
      if (!/^[a-z\d][\w-]{0,63}$/i.test(name)) {
        throw new UsageError(`"${name}" cannot name a task: use up to 64 letters, digits, - and _, as in fix-emails`);
      }
      // A plugin of that name in another language, or as a folder, would clash with the new one.
      const rival = new RegExp(`^${name}(\\.test\\.ts|\\.[cm]?[jt]s)?$`, 'i');
      const taken = existsSync(plugins) && readdirSync(plugins).find((entry) => rival.test(entry));
      if (taken) throw new UsageError(`${join(plugins, taken)} exists already, so nothing was written`);
      const { created } = writeNewFiles(plugins, taskFiles(name));
      await print(json ? jsonText({ created }) : created.map((path) => `Created ${path}`).join('\n'));
    });
}
