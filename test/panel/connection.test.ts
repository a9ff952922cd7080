import { describe, expect, test } from 'vitest';
import { CHROMIUM, card, go, heading, rows, shows } from './browser.js';
import { finish, HOUR_MS, start, startBatch } from './scene.js';
import { panelSuite } from './suite.js';

describe.skipIf(!CHROMIUM)('the connection', () => {
  const panel = panelSuite();

  test('says when the server is gone, and catches up with no gap or repeat when it is back', async () => {
    const resumable = await start(panel.node, 'backfill-names');
    const lost = await start(panel.node, 'send-report', { team: 'support', takesMs: HOUR_MS });
    const overview = await panel.open('');
    const page = await panel.open(`#/runs/${resumable}`);
    await shows(rows(overview, 'Running now'), lost);
    await shows(page.getByRole('log'), 'filled');

    await panel.node.kill();
    await shows(page.locator('header'), /Disconnected.*No live updates since \d\d:\d\d:\d\d/);
    await shows(overview.locator('header'), 'Disconnected');
    await panel.node.restart({ samePorts: true });
    await shows(rows(overview, 'Tasks').filter({ hasText: 'send-report' }), 'Idle00000Interrupted');
    await expect.poll(() => overview.getByText(lost).count()).toBe(0);
    await shows(card(page, 'Attempts'), 'Attempt 2running');
    await shows(page.locator('.account'), 'Live');

    await panel.node.client.cancelRun({ runId: resumable });
    const logged: string[] = [];
    const attempts = new Set();
    for await (const { update } of panel.node.client.watchStatus({ target: { case: 'runId', value: resumable } })) {
      if (update.case !== 'log') continue;
      logged.push(update.value.message);
      if (update.value.attempt > 1) attempts.add(update.value.attempt);
    }
    await shows(heading(page), 'Cancelled');
    await shows(card(page, 'Log'), `Log${logged.length + attempts.size} lines`);
  });

  test('holds one stream at a time, and none while the tab is hidden', async () => {
    const runId = await start(panel.node, 'backfill-names');
    const batch = await startBatch(panel.node, 2, (image) => ({ corrupt: image === 0, takesMs: image * HOUR_MS }));
    const page = await panel.open('');
    await page.addInitScript(() => {
      const { fetch } = window;
      const signals = [];
      window.streams = () => signals.filter((signal) => !signal.aborted).length;
      window.mostStreams = 0;
      window.fetch = (url, init) => {
        if (/WatchStatus|StreamBatchResults/.test(url)) signals.push(init.signal);
        window.mostStreams = Math.max(window.mostStreams, window.streams());
        return fetch(url, init);
      };
    });
    await page.reload();
    await shows(rows(page, 'Running now'), runId);
    await go(page, `#/runs/${runId}`);
    await shows(page.getByRole('log'), 'filled');
    await go(page, `#/batches/${batch}`);
    await shows(card(page, 'Items that did not succeed'), 'is corrupt');
    await go(page, '#/tasks');
    await expect.poll(() => page.evaluate('streams()')).toBe(1);
    expect(await page.evaluate('mostStreams')).toBe(1);

    // A headless browser hides no tab by itself.
    const hide = (hidden: boolean) =>
      page.evaluate((value) => {
        Object.defineProperty(document, 'hidden', { value, configurable: true });
        document.dispatchEvent(new Event('visibilitychange'));
      }, hidden);
    await hide(true);
    expect(await page.evaluate('streams()')).toBe(0);
    await panel.node.client.cancelRun({ runId });
    await panel.node.client.cancelBatch({ batchId: batch });
    await finish(panel.node, 'sync-ledger');
    await hide(false);
    await shows(rows(page, 'Tasks').filter({ hasText: 'sync-ledger' }), 'Failed');
    await expect.poll(() => page.getByText(/Running now|Batches under way/).count()).toBe(0);
  });

  test('keeps trying when the API is away from the start', async () => {
    const page = await panel.open('');
    await page.route('**/GetCaller', (route) => route.abort());
    await page.reload();
    await shows(heading(page), 'Cannot connect');
    await page.unrouteAll();
    await shows(rows(page, 'Tasks'), 'echo');
  });
});
