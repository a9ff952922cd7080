import { spawnSync } from 'node:child_process';
import { chmodSync, cpSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { ROOT, tempFolder } from '../support/node.js';

test('a first install says how long it may take, shows that it is alive, and passes a failure on', () => {
  const folder = tempFolder({
    'package.json': '{"type": "module"}',
    'package-lock.json': '{"packages": {"node_modules/absent": {"version": "1.0.0"}}}',
    'bin/npm': '#!/bin/sh\nexit 3\n',
    'hurry.cjs': 'globalThis.setInterval = (tick) => tick();',
  });
  onTestFinished(() => folder.remove());
  cpSync(join(ROOT, 'scripts'), join(folder.path, 'scripts'), { recursive: true });
  chmodSync(join(folder.path, 'bin/npm'), 0o755);
  const { status, stderr } = spawnSync(process.execPath, ['-r', './hurry.cjs', 'scripts/install.js'], {
    cwd: folder.path,
    env: { PATH: `${join(folder.path, 'bin')}${delimiter}${process.env.PATH}` },
    encoding: 'utf8',
  });
  expect(stderr).toMatch(/SQLite.* minutes.*Still at work after 20 s.*npm install .* failed/s);
  expect(status).toBe(3);
});
