import { mkdir, readFile, writeFile } from 'node:fs/promises';
import { dirname } from 'node:path';
import { Command } from 'commander';
import { messageOf } from '../../model/errors.js';
import { type ConnectionFlags, usingClient, withConnection } from '../connection.js';
import { UsageError } from '../exit.js';
import { jsonText, note, print, printable } from '../terminal.js';
import { declarationOf, HEADER } from '../types/declaration.js';

export function typesCommand(): Command {
  const command = new Command('types').argument(
    '[file]',
    'the declaration file to write, or - for standard output',
    'taskwarden-tasks.d.ts',
  );
  return withConnection(command).action((file: string, flags: ConnectionFlags) =>
    usingClient(flags, async (client) => {
      const { tasks, loadErrors } = await client.listTasks();
      const declaration = declarationOf(tasks);
      for (const failed of loadErrors.filter(({ task }) => !task))
        note(`${printable(failed.file)} failed to load, so it has no types`);
      if (file === '-') return print(declaration.trimEnd());
      await replace(file, declaration);
      if (flags.json) await print(jsonText({ file, tasks: tasks.map(({ name }) => name) }));
      else note(`Wrote the types of ${tasks.length} ${tasks.length === 1 ? 'task' : 'tasks'} to ${printable(file)}`);
    }),
  );
}

async function replace(file: string, declaration: string): Promise<void> {
  const existing = await readFile(file, 'utf8').catch(() => '');
  if (existing !== '' && !existing.includes(HEADER)) {
    throw new UsageError(`${file} was not written by this command: remove it, or name another file`);
  }
  try {
    await mkdir(dirname(file), { recursive: true });
    await writeFile(file, declaration);
  } catch (error) {
    throw new UsageError(`cannot write ${file}: ${messageOf(error)}`);
  }
}
