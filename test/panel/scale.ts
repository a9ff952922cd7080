// Measures the panel with 100,000 runs and log lines: npx vitest run -c test/panel/scale.config.ts
import { loadavg } from 'node:os';
import { expect, test } from 'vitest';
import { button, field, go } from './browser.js';
import { finish, startBatch } from './scene.js';
import { panelSuite } from './suite.js';

const COUNT = 100_000;
const PATIENCE = { timeout: 600_000 };

const panel = panelSuite();

test('100,000 runs and log lines', async () => {
  const page = await panel.open('');
  const devtools = await page.context().newCDPSession(page);
  await devtools.send('Performance.enable', { timeDomain: 'threadTicks' });
  const metrics = async () => {
    const answer = await devtools.send('Performance.getMetrics');
    return Object.fromEntries(answer.metrics.map(({ name, value }) => [name, value]));
  };
  const appears = (selector: string, text: string) =>
    page.waitForFunction(
      ([where, what]) => [...document.querySelectorAll(where)].some((one) => one.textContent.includes(what)),
      [selector, text],
      { ...PATIENCE, polling: 20 },
    );
  const figures = {};
  async function measure(name: string, act: () => Promise<unknown>, selector: string, text: string) {
    const before = await metrics();
    const startedAt = performance.now();
    await act();
    await appears(selector, text);
    const wallMs = Math.round(performance.now() - startedAt);
    const cpuMs = Math.round(((await metrics()).TaskDuration - before.TaskDuration) * 1000);
    await devtools.send('HeapProfiler.collectGarbage');
    const heapMb = Math.round((await metrics()).JSHeapUsedSize / 2 ** 20);
    figures[name] = { wallMs, cpuMs, heapMb, elements: await page.locator('*').count() };
  }

  let batchId = '';
  const drain = async () => {
    batchId = await startBatch(panel.node, COUNT, (image) => (image % 10 === 0 ? { corrupt: true } : {}));
    await appears('h2', 'Batches under way');
    const finishedAt = async () => (await panel.node.client.getBatch({ batchId })).batch?.finishedAt;
    await expect.poll(finishedAt, { ...PATIENCE, interval: 100 }).toBeDefined();
  };
  await measure('tasks page open while the batch drains', drain, 'main', '');
  const caughtUp = () => page.getByText('Batches under way').waitFor({ state: 'detached' });
  await measure('then showing that it has ended', caughtUp, 'main', '');

  await measure('open history', () => go(page, '#/runs'), '.card-head', '1–100');
  await measure('next page', () => button(page, 'Next').dispatchEvent('click'), '.card-head', '101–200');
  await measure('filter history', () => go(page, '#/runs?state=failed'), 'figcaption', '100 failed');
  await measure('open audit trail', () => go(page, '#/audit'), 'tbody', 'batch.finish');
  await measure('open batch', () => go(page, `#/batches/${batchId}`), '.card-head', '1–100');

  const runId = await finish(panel.node, 'echo', { text: 'filled a page of users, number', lines: COUNT });
  await measure('load the whole log', () => go(page, `#/runs/${runId}`), '.log', `number ${COUNT}`);
  const toMiddle = () => page.getByRole('log').evaluate((box) => box.scrollTo(0, box.scrollHeight / 2));
  await measure('jump within the log', toMiddle, '.log', `number ${COUNT / 2}`);
  await measure('search the log', () => field(page, 'Find in log').fill('number 777'), '.card-head', '111 of');
  console.table(figures);
  console.log(`load average ${loadavg()[0]}`);
});
