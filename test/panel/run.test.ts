import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { button, CHROMIUM, card, confirm, field, heading, shows } from './browser.js';
import { finish, start } from './scene.js';
import { panelSuite } from './suite.js';

describe.skipIf(!CHROMIUM)("a run's page", () => {
  const panel = panelSuite();

  test('follows a run through pause, resume, cancel and retry', async () => {
    const runId = await start(panel.node, 'backfill-names');
    const page = await panel.open(`#/runs/${runId}`);
    await shows(card(page, 'Progress'), /of 100,000page \d+about .+ left/);
    await shows(page.getByRole('log'), /page \d+ filled/);

    await confirm(page, button(page, 'Pause'));
    await shows(heading(page), 'Paused');
    await confirm(page, button(page, 'Resume'));
    await shows(card(page, 'Attempts'), /Attempt 1.*Paused.*Attempt 2running/);

    await button(page, 'Cancel').click();
    await field(page, 'Reason').fill('  ');
    await button(page, 'Cancel run').click();
    await button(page, 'Go back').click();
    await confirm(page, button(page, 'Cancel'), 'wrong database');
    await shows(heading(page), 'Cancelled');
    await shows(card(page, 'Timeline'), 'wrong database');
    const { events } = await panel.node.client.listAuditEvents({ runId, action: 'run.cancel' });
    expect(events.map(({ reason }) => reason)).toEqual(['wrong database']);

    await confirm(page, button(page, 'Retry'), 'right database after all');
    await shows(card(page, 'Details'), `Retry of${runId}`);
    await page.goBack();
    await shows(page.locator('.notice'), 'Retried as run');
    expect(await button(page, 'Retry').count()).toBe(0);
    await panel.node.client.cancelRun({ runId: (await panel.node.client.getRun({ runId })).run?.retriedAs });
  });

  test('shows an error with its causes, every attempt, and the log by level', async () => {
    const page = await panel.open(`#/runs/${await finish(panel.node, 'sync-ledger')}`);
    await shows(
      card(page, 'Error'),
      /TypeErrorcould not reach the ledger.*Caused by AggregateErrorECONNREFUSEDconnection/s,
    );
    await shows(card(page, 'Error'), /"body": "<b>503<\/b>".*Holds 2 errors.*primary is down.*"host": "standby"/s);
    await shows(card(page, 'Error'), 'sync-ledger.ts:');
    await shows(card(page, 'Attempts'), /Attempt 1.*TypeError.*Attempt 2.*TypeError/s);
    await shows(page.getByRole('log'), /fetching.*WARN.*ERROR.*Attempt 2.*fetching/);
    await field(page, 'Level').selectOption('error');
    await shows(page.locator('.log-row'), /^(\S+ ERROR giving up on this attempt\n?){2}$/);
  });

  test("leads to its task's page, which shows the task's options", async () => {
    const page = await panel.open(`#/runs/${await finish(panel.node, 'rotate-keys')}`);
    await card(page, 'Details').getByRole('link', { name: 'rotate-keys' }).click();
    await shows(card(page, 'How it runs'), /not startedRateUp to 100 in 1.*, shared as vault.*ScheduleEvery 12/s);
    await shows(card(page, 'How it runs'), /IdempotentYes.*Lease.*up to 5.*process.*Result.*"const": "rotated"/s);
  });

  test('draws only a window of a long log, and scrolls, searches and saves all of it', async () => {
    const page = await panel.open(`#/runs/${await finish(panel.node, 'echo', { text: 'line', lines: 5000 })}`);
    const log = page.getByRole('log');
    const inSight = (text: string) =>
      log.evaluate((box, wanted) => {
        const row = [...box.querySelectorAll('bdi')].find((one) => one.textContent === wanted)?.getBoundingClientRect();
        const { top, bottom } = box.getBoundingClientRect();
        return row !== undefined && row.top >= top && row.bottom <= bottom;
      }, text);
    await expect.poll(() => inSight('line 5000')).toBe(true);
    expect(await page.locator('.log-row').count()).toBeLessThan(100);

    await log.evaluate((box) => box.scrollTo(0, box.scrollHeight / 2));
    await expect.poll(() => inSight('line 2505')).toBe(true);
    expect(await field(page, 'Follow').isChecked()).toBe(false);
    await log.press('Home');
    await expect.poll(() => inSight('line 1')).toBe(true);
    await log.press('End');
    await expect.poll(() => field(page, 'Follow').isChecked()).toBe(true);

    await field(page, 'Find in log').fill('LINE 432');
    await shows(card(page, 'Log'), '11 of 5,000 lines');
    expect(await inSight('line 4329')).toBe(true);

    const [download] = await Promise.all([page.waitForEvent('download'), button(page, 'Download log').click()]);
    const saved = readFileSync(await download.path(), 'utf8').match(/(?<=INFO line )\d+/g);
    expect(saved).toEqual(Array.from({ length: 5000 }, (_, index) => String(index + 1)));
  });
});
