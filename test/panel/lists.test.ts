import { describe, expect, test } from 'vitest';
import { button, CHROMIUM, card, confirm, field, go, heading, rows, shows } from './browser.js';
import { HOUR_MS, start, startBatch } from './scene.js';
import { panelSuite } from './suite.js';

describe.skipIf(!CHROMIUM)('queue, batches, history and audit', () => {
  const panel = panelSuite();

  test('shows the queue in running order, and pauses and removes', async () => {
    const page = await panel.open('#/queue?task=send-report');
    await shows(card(page, 'Queued'), 'No run is queued');
    await confirm(page, button(page, 'Pause task'), 'mail is down');
    await shows(page.locator('.notice'), 'send-report is paused');
    const first = await start(panel.node, 'send-report', { team: 'first' });
    const second = await start(panel.node, 'send-report', { team: 'second' });
    const urgent = await start(panel.node, 'send-report', { team: 'urgent' }, { priority: 9 });
    await shows(rows(page, 'Queued'), new RegExp(`^1${urgent}.*\n2${first}.*\n3${second}.*$`));

    await confirm(page, button(page, `Pause run ${first}`));
    await shows(rows(page, 'Paused'), first);
    await confirm(page, button(page, `Remove run ${urgent}`), 'sent by hand');
    await shows(rows(page, 'Queued'), new RegExp(`^1${second}.*$`));

    await button(page, `Remove run ${second}`).click();
    await panel.node.client.cancelRun({ runId: second });
    await shows(card(page, 'Queued'), 'No run is queued');
    await field(page, 'Reason').fill('too late');
    await button(page, 'Remove run').click();
    await shows(page.getByRole('dialog'), `Refused: run ${second} is cancelled`);
  });

  test('shows a batch with its budget and failed items, and cancels it', async () => {
    const item = (image: number) => ({ corrupt: image === 2, takesMs: image > 3 ? HOUR_MS : 0 });
    const id = await startBatch(panel.node, 150, item, { maxFailureRatio: 0.1 });
    const page = await panel.open('#/batches');
    await shows(rows(page, 'Batches'), '4 of 1501 failed, 15 allowed');
    await page.getByRole('link', { name: id }).click();
    const items = rows(page, 'Items that did not succeed');
    await shows(items, /^2\w{16}Failed\{"image":2.*image 2 is corrupt$/);

    await confirm(page, button(page, 'Cancel batch'), 'too slow');
    await shows(heading(page), 'Cancelled');
    await shows(page.locator('.figures'), /Succeeded 3.*Failed 1.*Cancelled 146/);
    await shows(card(page, 'Items that did not succeed'), '1–100');
    const firstPage = await items.locator('td:first-child').allTextContents();
    await button(page, 'Next').click();
    await shows(card(page, 'Items that did not succeed'), '101–147');
    const secondPage = await items.locator('td:first-child').allTextContents();
    expect(new Set([...firstPage, ...secondPage]).size).toBe(147);
  });

  test('pages and filters the history and the trail, by links that can be shared', async () => {
    const batch = await startBatch(panel.node, 130, (image) => ({ corrupt: image % 10 === 0 }));
    await expect
      .poll(async () => (await panel.node.client.getBatch({ batchId: batch })).batch?.finishedAt)
      .toBeTruthy();
    const page = await panel.open(`#/runs?batch=${batch}`, { timezoneId: 'Asia/Tokyo' });
    await shows(page.locator('figcaption'), /100 runs on this page90 succeeded10 failedDuration: median/);
    expect(await page.locator('.mark').count()).toBe(100);
    await button(page, 'Next').click();
    await shows(card(page, 'Runs'), '101–130');

    await page.getByRole('combobox', { name: 'State' }).selectOption('failed');
    await field(page, 'From').fill('2020-01-01T09:00');
    await expect.poll(() => rows(page, 'Runs').count()).toBe(13);
    const elsewhere = await panel.open(new URL(page.url()).hash, { timezoneId: 'UTC' });
    await expect.poll(() => rows(elsewhere, 'Runs').count()).toBe(13);
    expect(await field(elsewhere, 'From').inputValue()).toBe('2020-01-01T00:00');
    await field(page, 'Until').fill('2020-01-02T09:00');
    await shows(card(page, 'Runs'), 'No run matches these filters');

    await go(page, `#/audit?batch=${batch}`);
    await field(page, 'Action').fill('batch.start');
    await field(page, 'Action').press('Enter');
    await shows(rows(page, 'Events'), new RegExp(`^.*batch.start.*${batch}.*Hash[0-9a-f]{64}$`));
    await button(page, 'Clear filters').click();
    await expect.poll(() => rows(page, 'Events').count()).toBe(100);
  });

  test('holds a list still on request', async () => {
    const page = await panel.open('#/queue?task=echo');
    await shows(card(page, 'Queued'), 'No run is queued');
    await card(page, 'Queued').getByLabel('Auto-refresh').uncheck();
    await panel.node.client.pauseTask({ task: 'echo' });
    const queued = await start(panel.node, 'echo', { text: 'queued' });
    await panel.node.client.pauseRun({ runId: await start(panel.node, 'echo', { text: 'paused' }) });
    await shows(rows(page, 'Paused'), 'paused');
    await shows(card(page, 'Queued'), 'No run is queued');
    await card(page, 'Queued').getByLabel('Auto-refresh').check();
    await shows(rows(page, 'Queued'), queued);
  });
});
