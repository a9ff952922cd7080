import { createHash } from 'node:crypto';
import { createReadStream } from 'node:fs';
import { readdir, stat } from 'node:fs/promises';
import { posix } from 'node:path';
import { defineTask, FinalError, z } from 'taskwarden';
import { resolveInData } from './_data-folder.js';

interface Entry {
  /** Relative to the tree's root, and empty where the root is itself a file. */
  readonly name: string;
  readonly location: string;
  readonly size: number;
}

export default defineTask({
  description: 'Compute the SHA-256 of a file, or of a whole folder',
  input: z.object({
    path: z.string().min(1).default('.').describe('A file or folder in the data folder'),
  }),
  concurrency: 4,
  whenBusy: 'queue',
  async run({ path }, ctx) {
    const files: Entry[] = [];
    for await (const file of walk(path, '', [])) {
      ctx.signal.throwIfAborted();
      files.push(file);
    }
    files.sort((a, b) => Buffer.compare(Buffer.from(a.name), Buffer.from(b.name)));
    const total = files.reduce((sum, { size }) => sum + size, 0);

    const tree = createHash('sha256');
    let bytes = 0;
    for (const { name, location } of files) {
      const hash = createHash('sha256');
      for await (const chunk of createReadStream(location, { signal: ctx.signal }) as AsyncIterable<Buffer>) {
        hash.update(chunk);
        bytes += chunk.length;
        ctx.progress(bytes, total, name);
      }
      const sha256 = hash.digest('hex');
      if (name === '') return { sha256, files: 1, bytes };
      // The lines of `sha256sum --zero`, so that standard tools can check the result.
      tree.update(`${sha256}  ${name}\0`);
    }
    return { sha256: tree.digest('hex'), files: files.length, bytes };
  },
});

/** Follows links. `ancestors` are the real locations of the folders on the way here. */
async function* walk(root: string, name: string, ancestors: readonly string[]): AsyncGenerator<Entry> {
  const path = posix.join(root, name);
  const location = await resolveInData(path);
  const info = await stat(location);
  if (info.isFile()) return yield { name, location, size: info.size };
  if (!info.isDirectory()) throw new FinalError(`${JSON.stringify(path)} is neither a file nor a folder`);
  if (ancestors.includes(location)) throw new FinalError(`${JSON.stringify(path)} links to a folder that holds it`);
  for (const child of await readdir(location)) yield* walk(root, posix.join(name, child), [...ancestors, location]);
}
