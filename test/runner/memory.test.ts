import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test, vi } from 'vitest';
import { pluginEnvironment } from '../../dist/runner/environment.js';
import { descendantBytes } from '../../dist/runner/process-tree.js';
import { containerMemory } from '../../dist/runner/supervisor/cgroup.js';
import { cases, createRig, onLinux } from './rig.js';

const MIB = 2 ** 20;
const BODIES = `
  async hold(ctx, { mb, file }) { const held = Buffer.alloc(mb * 2 ** 20, 1); ctx.log.info('holding'); await until(file, ctx); return held.length; },
  spin(ctx, { mb }) { globalThis.held = Buffer.alloc(mb * 2 ** 20, 1); for (;;); },
  child(ctx, { mb }) { spawnSync(process.execPath, ['-e', 'held = Buffer.alloc(' + mb + ' * 2 ** 20, 1); setInterval(() => {}, 1000)']); },
`;
const rig = createRig({ 'thread.ts': cases('', BODIES), 'process.ts': cases("isolation: 'process'", BODIES) });

beforeAll(() => rig.open());
afterAll(() => rig.close());

describe.runIf(onLinux)("near the container's limit", () => {
  const memory = { limitBytes: 400 * MIB, usedBytes: () => descendantBytes(process.pid) };
  const { start } = rig.runners({ memory });

  test.each([
    ['thread', 'spin'],
    ['thread', 'child'],
    ['process', 'spin'],
  ])('the %s run that holds most, in a %s, fails, and its neighbour goes on', async (task, what) => {
    const gate = `_${task}-${what}`;
    const neighbour = start('thread', { do: 'hold', mb: 40, file: join(rig.dir, gate) });
    await neighbour.logged();
    expect(await start(task, { do: what, mb: 330 }).ended).toMatchObject({
      kind: 'failed',
      error: { name: 'OutOfMemoryError', message: expect.stringContaining('of the limit of 400 MiB') },
    });
    rig.write({ [gate]: '' });
    expect((await neighbour.ended).kind).toBe('succeeded');
  });
});

test.each([
  {
    kind: 'version 2, with a tighter limit on the parent',
    'proc/self/cgroup': '0::/pod/app\n',
    'sys/fs/cgroup/pod/app/memory.max': 'max\n',
    'sys/fs/cgroup/pod/memory.max': '1000\n',
    'sys/fs/cgroup/pod/memory.stat': 'anon 300\nfile 600\nshmem 20\nanon_thp 100\n',
    'sys/fs/cgroup/memory.max': '5000\n',
    expected: [1000, 320],
  },
  {
    kind: 'version 2, in a namespace',
    'proc/self/cgroup': '0::/\n',
    'sys/fs/cgroup/memory.max': '1000\n',
    'sys/fs/cgroup/memory.stat': 'anon 300\n',
    expected: [1000, 300],
  },
  {
    kind: 'version 1, mounted at its own group',
    'proc/self/cgroup': '4:memory:/docker/abc\n1:cpu:/\n0::/\n',
    'sys/fs/cgroup/memory/memory.limit_in_bytes': '1000\n',
    'sys/fs/cgroup/memory/memory.stat': 'rss 1\ntotal_cache 600\ntotal_rss 300\ntotal_rss_huge 100\ntotal_shmem 20\n',
    expected: [1000, 320],
  },
  {
    kind: 'version 1, with no limit',
    'proc/self/cgroup': '4:memory:/\n',
    'sys/fs/cgroup/memory/memory.limit_in_bytes': '9223372036854771712\n',
    expected: undefined,
  },
  { kind: 'a system without them', expected: undefined },
])('reads control groups of $kind', ({ kind, expected, ...files }) => {
  rig.write(Object.fromEntries(Object.entries(files).map(([path, text]) => [join(`_${kind}`, path), text])));
  const gauge = containerMemory(join(rig.dir, `_${kind}`));
  expect(gauge && [gauge.limitBytes, gauge.usedBytes()]).toEqual(expected);
});

test.each([
  '--max-old-space-size=4096',
  '--max_old_space_size=4096',
  '--max-old-space-size-percentage=75',
  '--max-old-space-size-percentage 12.5',
])('%s does not reach a runner that has a heap limit of its own', (flag) => {
  vi.stubEnv('NODE_OPTIONS', `--no-warnings ${flag} --trace-exit`);
  const [own, common] = [true, false].map((ownLimit) => pluginEnvironment(ownLimit).NODE_OPTIONS);
  vi.unstubAllEnvs();
  expect([own, common]).toEqual(['--no-warnings  --trace-exit', `--no-warnings ${flag} --trace-exit`]);
});
