import { realpath } from 'node:fs/promises';
import { isAbsolute, relative, resolve, sep } from 'node:path';
import { fileURLToPath } from 'node:url';
import { FinalError } from 'taskwarden';

const DATA_DIR = resolve(process.env.DATA_DIR || fileURLToPath(new URL('../data', import.meta.url)));

/** The real location of a file or folder in the data folder. Neither `..` nor a link can lead out of it. */
export async function resolveInData(path: string): Promise<string> {
  const root = await existing(DATA_DIR, `The data folder ${DATA_DIR} does not exist: create it, or set DATA_DIR`);
  const outside = new FinalError(`${JSON.stringify(path)} leads outside the data folder (DATA_DIR)`);
  const named = resolve(root, path);
  // Checked before the disk is asked, so that the answer does not tell which outside files exist.
  if (!contains(root, named) && !contains(DATA_DIR, named)) throw outside;
  const real = await existing(named, `${JSON.stringify(path)} does not exist in the data folder (DATA_DIR)`);
  if (!contains(root, real)) throw outside;
  return real;
}

async function existing(path: string, problem: string): Promise<string> {
  try {
    return await realpath(path);
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    throw code === 'ENOENT' || code === 'ENOTDIR' ? new FinalError(problem) : error;
  }
}

function contains(folder: string, path: string): boolean {
  const route = relative(folder, path);
  return route.split(sep)[0] !== '..' && !isAbsolute(route);
}
