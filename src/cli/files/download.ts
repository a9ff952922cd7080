import { randomUUID } from 'node:crypto';
import { accessSync, constants, createWriteStream, existsSync, mkdirSync, renameSync, rmSync } from 'node:fs';
import { extname, join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import type { Client } from '../../client/client.js';
import { messageOf } from '../../model/errors.js';
import type { StoredFile } from '../../model/files.js';
import { PATIENT } from '../connection.js';
import { UsageError } from '../exit.js';
import { onInterrupt } from '../interrupt.js';
import { ask, canAsk, type PromptFlags } from '../prompt.js';
import { note, printable } from '../terminal.js';
import { sizeText, withProgress } from './transfer.js';

const MAX_STEM_BYTES = 200;

/** Made before a run starts, so that a bad path starts nothing. */
export function prepareFolder(folder: string): void {
  try {
    mkdirSync(folder, { recursive: true });
    accessSync(folder, constants.W_OK);
  } catch (error) {
    throw new UsageError(`cannot write to --download: ${messageOf(error)}`);
  }
}

/** A task chooses its files' names. These stay inside the folder, are neither hidden nor options, and differ from each other. */
export function localNames(names: readonly string[]): string[] {
  const taken = new Set<string>();
  return names.map((name) => {
    const safe = name.replace(/[\p{C}/\\:*?"<>|]|^[.\s-]|[.\s]$/gu, '_');
    const ending = extname(safe).length <= 10 ? extname(safe) : '';
    const stem = [...safe.slice(0, safe.length - ending.length)];
    while (Buffer.byteLength(stem.join('')) > MAX_STEM_BYTES) stem.pop();
    for (let count = 1; ; count++) {
      const local = `${stem.join('')}${count > 1 ? `-${count}` : ''}${ending}`;
      // Some file systems ignore case, and how accents are encoded.
      const key = local.normalize().toLowerCase();
      if (taken.has(key)) continue;
      taken.add(key);
      return local;
    }
  });
}

/** Each file gets its name only once it is whole and its checksum is right. */
export async function downloadFiles(
  client: Client,
  files: readonly StoredFile[],
  folder: string,
  flags: PromptFlags,
): Promise<void> {
  const names = localNames(files.map(({ name }) => name));
  const partial = join(folder, `.taskwarden-${randomUUID()}`);
  onInterrupt('The download is incomplete.');
  process.once('exit', () => rmSync(partial, { force: true }));
  for (const [at, { id, name, size }] of files.entries()) {
    const path = join(folder, names[at] ?? id);
    if (existsSync(path) && canAsk(flags) && !/^y(es)?$/i.test(await ask(`Overwrite ${printable(path)}? [y/N]`)))
      continue;
    await pipeline(withProgress(client.downloadFile(id, PATIENT), name, size), createWriteStream(partial));
    renameSync(partial, path);
    note(`Saved ${printable(path)} (${sizeText(size)})`);
  }
}
