import { createReadStream, createWriteStream, mkdtempSync, rmSync } from 'node:fs';
import { stat } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { Option } from 'commander';
import { messageOf } from '../../model/errors.js';
import { TextFile, type TextOptions } from '../../table/text.js';
import { UsageError } from '../exit.js';
import { note, printable } from '../terminal.js';

export function encodingOption(): Option {
  return new Option('--encoding <name>', 'the code page of a file that is not Unicode, such as windows-1252');
}

/** A path in a private folder that goes when the process exits. */
export function scratchPath(): string {
  const folder = mkdtempSync(join(tmpdir(), 'taskwarden-'));
  process.once('exit', () => rmSync(folder, { recursive: true, force: true }));
  return join(folder, 'input');
}

/** The text of a file, or of stdin (`-`). */
export async function readText(name: string, options: TextOptions = {}): Promise<string> {
  const path = await rereadable(name);
  const onRemark = (message: string): void => note(printable(message));
  return new TextFile(() => createReadStream(path), { ...options, onRemark }).whole();
}

/** A path that can be read more than once: the file itself, or a copy of a pipe or of stdin (`-`). */
export async function rereadable(path: string): Promise<string> {
  try {
    if (path !== '-' && (await stat(path)).isFile()) return path;
    const copy = scratchPath();
    await pipeline(path === '-' ? process.stdin : createReadStream(path), createWriteStream(copy));
    return copy;
  } catch (error) {
    throw new UsageError(`cannot read ${path}: ${messageOf(error)}`);
  }
}
