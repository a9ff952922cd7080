import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';

const SOURCE = /\.(ts|mts|js|mjs|cjs)$/;
const NOT_A_TASK = /^[_.]|\.test\.|\.d\.m?ts$|^node_modules$/;

/** The plugin files of a folder, relative to it and sorted. Throws if the folder itself cannot be read. */
export function findEntries(dir: string): string[] {
  return readdirSync(dir, { withFileTypes: true })
    .filter(({ name }) => !NOT_A_TASK.test(name))
    .flatMap((entry) => {
      const path = join(dir, entry.name);
      try {
        if (!(entry.isSymbolicLink() ? statSync(path) : entry).isDirectory()) {
          return SOURCE.test(entry.name) ? [entry.name] : [];
        }
        const indexes = readdirSync(path).filter((name) => name.replace(SOURCE, '.') === 'index.');
        return indexes.map((name) => `${entry.name}/${name}`);
      } catch {
        // A link that leads nowhere is still an entry, so that it is reported and its last good version serves.
        return SOURCE.test(entry.name) ? [entry.name] : [];
      }
    })
    .sort();
}
