import { pipeline } from 'node:stream/promises';
import { Command } from 'commander';
import type { StoredFile } from '../../model/files.js';
import { type ConnectionFlags, PATIENT, usingClient, withConnection } from '../connection.js';
import { UsageError } from '../exit.js';
import { downloadFiles, prepareFolder } from '../files/download.js';
import { sizeText } from '../files/transfer.js';
import { findRun, RUN_ARGUMENT } from '../find.js';
import { type Columns, printList } from '../listing.js';
import { type PromptFlags, yesOption } from '../prompt.js';
import { printable } from '../terminal.js';

interface FilesFlags extends ConnectionFlags, PromptFlags {
  download?: string;
}

const COLUMNS: Columns<StoredFile> = {
  NAME: (file) => printable(file.name),
  SIZE: (file) => sizeText(file.size),
  ID: (file) => file.id,
};

export function filesCommand(): Command {
  const command = new Command('files')
    .argument('<run>', RUN_ARGUMENT)
    .argument('[name]', 'only this file; without --download, write it to stdout')
    .option('--download <folder>', 'save the files here')
    .addOption(yesOption());
  return withConnection(command).action((given: string, name: string | undefined, flags: FilesFlags) =>
    usingClient(flags, async (client) => {
      const run = await findRun(client, given, 'runs --batch');
      const files = run.files.filter((file) => name === undefined || file.name === name);
      const [first] = files;
      if (!first && (name !== undefined || flags.download !== undefined)) {
        const others = run.files.map((file) => JSON.stringify(file.name)).join(', ');
        throw new UsageError(`run ${run.id} has ${others ? `no file "${name}". It has ${others}` : 'no files'}`);
      }
      if (flags.download !== undefined) {
        prepareFolder(flags.download);
        await downloadFiles(client, files, flags.download, flags);
      } else if (first && name !== undefined && !flags.json) {
        // A file may hold anything, and a terminal would act on its control characters.
        if (process.stdout.isTTY)
          throw new UsageError('a file is not printed to a terminal: pipe it, or add --download .');
        await pipeline(client.downloadFile(first.id, PATIENT), process.stdout, { end: false });
      } else {
        await printList([files], COLUMNS, {
          json: flags.json,
          empty: 'No files.',
          fit: { drop: ['ID'], shrink: ['NAME'] },
        });
      }
    }),
  );
}
