import { mkdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { ROOT } from '../../scripts/tools.js';
import { cpuMs, megabytes, overTree, withFolder } from '../processes.js';
import { interleave, timed } from '../statistics.js';
import { withNode } from '../taskwarden.js';

const TASKS = 200;
const FILES = 500;
/** V8 collects the garbage of start-up some eight seconds after it. */
const SETTLE_MS = 10_000;
const IDLE_MS = 6000;

const range = (length) => Array.from({ length }, (_, n) => n);

function service(n) {
  const parent = Math.floor(n / 3);
  const methods = range(15).map(
    (step) => `
  async step${step}(account: string, amount: number): Promise<number> {
    if (amount < 0) throw new RangeError(\`Service ${n} cannot take \${amount} from \${account}\`);
    return amount + ${n * step};
  }`,
  );
  const uses = n === 0 ? '' : `import { Service${parent} } from './service-${parent}';`;
  return `${uses}\nexport class Service${n} ${n === 0 ? '' : `extends Service${parent} `}{${methods.join('\n')}\n}\n`;
}

/** The file that every task imports. It loads all the services, and three real packages. */
function application(release) {
  return [
    "import 'mongodb';\nimport '@grpc/grpc-js';\nimport 'pino';",
    ...range(FILES).map((n) => `import { Service${n} } from './service-${n}';`),
    `export const services = [${range(FILES).map((n) => `new Service${n}()`)}];`,
    `export const release = ${release};`,
  ].join('\n');
}

const task = (n) => `
  import { defineTask, z } from 'taskwarden';
  import { release, services } from '../src/application';
  export default defineTask({
    description: \`release \${release}\`,
    input: z.object({ amount: z.int().default(${n}) }),
    run: ({ amount }) => services[${n}].step1('savings', amount),
  });`;

function writeProject(folder) {
  for (const part of ['src', 'plugins', 'small']) mkdirSync(join(folder, part));
  symlinkSync(join(ROOT, 'node_modules'), join(folder, 'node_modules'));
  writeFileSync(join(folder, 'package.json'), '{}');
  writeFileSync(join(folder, 'tsconfig.json'), '{}');
  for (const n of range(FILES)) writeFileSync(join(folder, `src/service-${n}.ts`), service(n));
  for (const n of range(TASKS)) writeFileSync(join(folder, `plugins/task-${n}.ts`), task(n));
  writeFileSync(join(folder, 'small/task-7.ts'), 'export default { run: (): number => 14 };');
}

/** Samples the memory of all this process's descendants. A process may end between being listed and being read. */
async function withPeak(work) {
  let peak = 0;
  const sampler = setInterval(() => {
    try {
      peak = Math.max(peak, overTree(process.pid, megabytes) - megabytes(process.pid) || 0);
    } catch {}
  }, 50);
  try {
    return { ...(await work()), 'peak MB, all processes': peak };
  } finally {
    clearInterval(sampler);
  }
}

function endedChildrenCpuMs(pid) {
  const fields = readFileSync(`/proc/${pid}/stat`, 'utf8').split(') ')[1].split(' ');
  return (Number(fields[13]) + Number(fields[14])) * 10;
}

async function firstRunMs(api) {
  return timed(async () => {
    const { run } = await api.call('startTask', { task: 'task-7', wait: true });
    if (run.result?.kind.value !== 14) throw new Error(`the task gave the wrong answer: ${run.error?.message}`);
  });
}

async function untilRelease(api, release) {
  const count = async () =>
    (await api.call('listTasks')).tasks.filter(({ description }) => description === `release ${release}`).length;
  for (const end = performance.now() + 60_000; (await count()) < TASKS; await sleep(100)) {
    if (performance.now() > end) throw new Error('not every task loaded');
  }
}

function contenders(folder) {
  const writeRelease = (release) => writeFileSync(join(folder, 'src/application.ts'), application(release));
  const emptyCache = () => rmSync(join(folder, 'cache'), { recursive: true, force: true });
  const serve = (plugins, more) =>
    withNode({ plugins: join(folder, plugins) }, async (node) => ({
      'start-up ms': node.startUpMs,
      'start-up CPU ms, all processes': overTree(node.pid, cpuMs) + endedChildrenCpuMs(node.pid),
      'first run ms': await firstRunMs(node.api),
      ...(await more?.(node)),
    }));
  const idleThenEdit = async ({ api, pid }) => {
    await sleep(SETTLE_MS);
    const before = overTree(pid, cpuMs);
    const took = await timed(() => sleep(IDLE_MS));
    const share = ((overTree(pid, cpuMs) - before) / took) * 100;
    writeRelease(2);
    return { 'idle CPU %': share, 'ms to reload all after an edit': await timed(() => untilRelease(api, 2)) };
  };
  let isCached = false;
  return {
    'one small task, cold': () => {
      emptyCache();
      return serve('small');
    },
    '200 tasks, cold': () => {
      emptyCache();
      isCached = true;
      writeRelease(1);
      return withPeak(() => serve('plugins', ({ api }) => untilRelease(api, 1)));
    },
    '200 tasks, cached': async () => {
      writeRelease(1);
      if (!isCached) await serve('plugins');
      return withPeak(() => serve('plugins', idleThenEdit));
    },
  };
}

export const loading = {
  title: `${TASKS} tasks on one application of ${FILES} files`,
  measure: () =>
    withFolder(async (folder) => {
      writeProject(folder);
      const usual = process.env.XDG_CACHE_HOME;
      process.env.XDG_CACHE_HOME = join(folder, 'cache');
      try {
        return await interleave(1, contenders(folder));
      } finally {
        process.env.XDG_CACHE_HOME = usual ?? '';
      }
    }),
};
