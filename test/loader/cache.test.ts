import * as fs from 'node:fs';
import { join } from 'node:path';
import { afterEach, describe, expect, onTestFinished, test, vi } from 'vitest';
import { Cache, findCacheDir } from '../../dist/loader/cache.js';
import { SourceReader } from '../../dist/loader/compile/source-reader.js';
import { hasChanged } from '../../dist/loader/footprint.js';
import { createRig } from '../runner/rig.js';
import { tempFolder } from '../support/node.js';

const DAY_S = 86_400;
const LARGE_TASK = {
  'a.ts': `import { text } from './_large';
    export default { run: () => [text.length, Object.keys(require.cache).some((file) => /swc|oxc/.test(file))] };`,
  '_large.ts': `export const text: string = '${'x'.repeat(100_000)}';`,
};

function folder(files = {}) {
  const made = tempFolder(files);
  onTestFinished(made.remove);
  const path = fs.realpathSync(made.path);
  return { ...made, path, at: (name: string) => join(path, name) };
}

afterEach(() => vi.unstubAllEnvs());

test('a text is compiled once wherever it is, and again when its settings change', () => {
  const { at, write } = folder({ 'one/a.ts': 'export const a = 1;', 'two/b.ts': 'export const a = 1;' });
  const compiled: string[] = [];
  const read = (name: string) => new SourceReader(at('cache'), () => compiled.push(name)).read(at(name));
  expect(read('one/a.ts').compiled).toEqual(read('two/b.ts').compiled);
  expect(compiled).toEqual(['one/a.ts']);
  write('two/tsconfig.json', '{ "compilerOptions": { "experimentalDecorators": true } }');
  read('two/b.ts');
  expect(compiled).toEqual(['one/a.ts', 'two/b.ts']);
});

test('only a file that could be imported counts as a change', () => {
  const { at, write } = folder({ 'a.ts': "import './b';", 'b.js': '' });
  const reader = new SourceReader(undefined);
  reader.read(at('a.ts'));
  write('app.log', '');
  write('unused.ts', '');
  expect(hasChanged(reader.footprint)).toBe(false);
  write('b.ts', '');
  expect(hasChanged(reader.footprint)).toBe(true);
});

describe('a folder that another user could change is not used', () => {
  const cases: Record<string, (at: (name: string) => string) => void> = {
    'it is writable by all': (at) => fs.chmodSync(at('home/taskwarden'), 0o777),
    'its parent is writable by all': (at) => fs.chmodSync(at('home'), 0o777),
    ...(process.getuid?.() === 0 && { 'another user owns it': (at) => fs.chownSync(at('home/taskwarden'), 1, 1) }),
  };
  test.for(Object.entries(cases))('%s', ([, spoil]) => {
    const { at } = folder();
    vi.stubEnv('XDG_CACHE_HOME', at('home'));
    vi.stubEnv('TMPDIR', at('tmp'));
    const cache = new Cache(findCacheDir());
    cache.write('entry', 'code');
    expect(cache.read('entry')).toBe('code');
    spoil(at);
    expect(cache.read('entry')).toBeUndefined();
    expect(findCacheDir()).toBe(at(`tmp/taskwarden-${process.getuid?.()}`));
  });
});

test('pruning removes what is old, then the oldest of what is too much, and never what is in use', () => {
  const { path, at } = folder();
  const cache = new Cache(path);
  const files = { expired: [15, 0], oldest: [3, 100], older: [2, 100], recent: [1, 100], served: [15, 0] };
  for (const [name, [days, megabytes]] of Object.entries(files)) {
    cache.write(name, '');
    fs.truncateSync(at(name), megabytes * 2 ** 20);
    const time = Date.now() / 1000 - days * DAY_S;
    fs.utimesSync(at(name), time, time);
  }
  cache.touch('served');
  cache.prune();
  expect(fs.readdirSync(path).sort()).toEqual(['older', 'pruned', 'recent', 'served']);
});

test('a thread loads no compiler, and starts although the cache is damaged, emptied or lost', async () => {
  const { at, write } = folder();
  vi.stubEnv('XDG_CACHE_HOME', at('home'));
  const rig = createRig(LARGE_TASK);
  onTestFinished(() => rig.close());
  const catalog = await rig.open({ watch: true });
  const { result } = rig.runners();
  const inNewThread = () => result('a', {}, { alone: true });
  const { code } = catalog.plugins.get('a');
  expect(JSON.stringify(code).length).toBeLessThan(1000);

  const pack = `home/taskwarden/${code.pack}`;
  write(pack, fs.readFileSync(at(pack), 'utf8').replace('text.length', 'text.lenght'));
  expect(await inNewThread()).toEqual([100_000, false]);
  fs.renameSync(at('home'), at('emptied'));
  expect(await inNewThread()).toEqual([100_000, false]);
  fs.chmodSync(at('home/taskwarden'), 0o777);
  await expect.poll(() => catalog.plugins.get('a').code).not.toBe(code);
  expect(await inNewThread()).toEqual([100_000, false]);
});

test('tasks load and run with nowhere to write', async () => {
  const rig = createRig({ ...LARGE_TASK, '.file': '' });
  onTestFinished(() => rig.close());
  for (const name of ['HOME', 'XDG_CACHE_HOME', 'TMPDIR']) vi.stubEnv(name, join(rig.dir, '.file'));
  await rig.open();
  vi.unstubAllEnvs();
  expect(rig.nodeLog).toEqual([expect.stringContaining('kept in memory')]);
  expect(await rig.runners().result('a')).toEqual([100_000, false]);
});
