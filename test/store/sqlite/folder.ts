import { mkdtempSync, realpathSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll } from 'vitest';

/** Gives paths in folders of their own, which are removed after the test file. */
export function freshFiles(): () => string {
  const root = realpathSync(mkdtempSync(join(tmpdir(), 'taskwarden-store-')));
  afterAll(() => rmSync(root, { recursive: true, force: true }));
  return () => join(mkdtempSync(join(root, 'case-')), 'taskwarden.db');
}
