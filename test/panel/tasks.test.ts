import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { button, CHROMIUM, card, field, go, heading, rows, shows } from './browser.js';
import { finish, start } from './scene.js';
import { panelSuite } from './suite.js';

describe.skipIf(!CHROMIUM)('tasks and the start form', () => {
  const panel = panelSuite();
  const runsOf = async (task: string) => (await panel.node.client.listRuns({ task })).runs;
  const runIdIn = (page) => page.url().split('/').at(-1);
  const problem = (page, name: string) => page.locator('.field', { has: field(page, name) }).locator('.problem');

  test('follows status, outcome, schedule and load errors, and searches', async () => {
    const page = await panel.open('');
    const row = (name: string) => rows(page, 'Tasks').filter({ hasText: name });
    await shows(row('backfill-names'), /Idle00000None yet/);
    await shows(row('rotate-keys'), /in \d+[hms]/);

    const runId = await start(panel.node, 'backfill-names');
    await shows(row('backfill-names'), /Executing10000/);
    await shows(rows(page, 'Running now'), /of 100,000.*left/);
    const broken = join(panel.node.plugins, 'broken.ts');
    writeFileSync(broken, 'export default {');
    await panel.node.client.cancelRun({ runId });
    await shows(row('backfill-names'), /Idle00000Cancelled/);
    expect(await card(page, 'Running now').count()).toBe(0);

    await field(page, 'Search tasks').fill('LEDGER');
    await expect.poll(() => rows(page, 'Tasks').count()).toBe(1);
    await expect.poll(async () => (await panel.node.client.listTasks({})).loadErrors).toHaveLength(1);
    await page.reload();
    await shows(rows(page, 'Tasks'), /^sync-ledger[^\n]*$/);
    await shows(page.locator('.notice'), 'broken.ts did not load');
    rmSync(broken);
  });

  test('builds a form from the schema, places errors, and sends typed values', async () => {
    const page = await panel.open('#/tasks/send-report');
    expect(await field(page, 'pageSize').inputValue()).toBe('500');
    expect(await field(page, 'apiKey').getAttribute('type')).toBe('password');
    await shows(card(page, 'Start a run'), 'Rows fetched at a time (whole number, at least 1, at most 1000');

    await field(page, 'pageSize').fill('1,5');
    await field(page, 'columns').fill('[oops');
    await button(page, 'Start run').click();
    await shows(problem(page, 'pageSize'), 'must be a number');
    await shows(problem(page, 'columns'), 'is not valid JSON');

    await field(page, 'pageSize').fill('0');
    await field(page, 'columns').fill('["a", 2]');
    await button(page, 'Start run').click();
    await shows(problem(page, 'team'), 'team is required');
    await shows(problem(page, 'pageSize'), 'must be >= 1');
    await shows(problem(page, 'columns'), 'columns[1] must be string');
    await expect.poll(() => field(page, 'team').evaluate((input) => input === document.activeElement)).toBe(true);

    await field(page, 'team').fill('007');
    await field(page, 'pageSize').fill('20');
    await field(page, 'columns').fill('["a"]');
    await field(page, 'format').selectOption({ label: 'pdf' });
    await field(page, 'dryRun').check();
    await field(page, 'apiKey').fill('open-sesame');
    await field(page, 'Reason').fill('month end');
    await page.getByText('Priority and timeout').click();
    await field(page, 'Priority').fill('3');
    await field(page, 'Timeout').fill('1.5m');
    await button(page, 'Start run').dblclick();
    await shows(card(page, 'Result'), '"keyLength": 11');
    expect(await page.content()).not.toContain('open-sesame');
    const input = { team: '007', format: 'pdf', pageSize: 20, dryRun: true, columns: ['a'], apiKey: '********' };
    expect(await runsOf('send-report')).toMatchObject([
      { id: runIdIn(page), input, reason: 'month end', priority: 3, timeout: { seconds: 90n } },
    ]);

    await page.getByRole('link', { name: 'Edit and run again' }).click();
    expect(await field(page, 'team').inputValue()).toBe('007');
    expect(await field(page, 'apiKey').inputValue()).toBe('');
  });

  test('edits the input as JSON, keeping secrets out of it and losing nothing on the way back', async () => {
    const page = await panel.open('#/tasks/send-report');
    await field(page, 'apiKey').fill('open-sesame');
    await button(page, 'Edit as JSON').click();
    const json = field(page, 'Input as JSON');
    expect(JSON.parse(await json.inputValue())).toEqual({ format: 'csv', pageSize: 500, dryRun: false });

    await json.fill('{"taem": "growth"}');
    await button(page, 'Edit as form').click();
    await shows(problem(page, 'Input as JSON'), 'only JSON can express');
    await button(page, 'Start run').click();
    await shows(problem(page, 'Input as JSON'), 'did you mean team?');

    await json.fill('{"team": "growth"}');
    await button(page, 'Edit as form').click();
    expect(await field(page, 'team').inputValue()).toBe('growth');
    expect(await field(page, 'apiKey').inputValue()).toBe('open-sesame');
  });

  test('links a join and a refusal to the existing run', async () => {
    const runId = await start(panel.node, 'backfill-names');
    const page = await panel.open('#/tasks/backfill-names');
    const notice = card(page, 'Start a run').locator('.notice');
    await button(page, 'Start run').click();
    await shows(notice, `Nothing new was started: this input already has run ${runId}`);
    await field(page, 'pages').fill('3');
    await button(page, 'Start run').click();
    await shows(notice, 'Refused');
    await notice.getByRole('link', { name: runId }).click();
    await shows(heading(page), `Run ${runId}Running`);
    await panel.node.client.cancelRun({ runId });
  });

  test('does not run twice when the answer to a start is lost', async () => {
    const page = await panel.open('#/tasks/echo');
    const loseAnswer = async (route) => {
      await route.fetch();
      await route.abort();
    };
    await page.route('**/StartTask', loseAnswer, { times: 1 });
    await field(page, 'text').fill('once');
    await button(page, 'Start run').click();
    await shows(page.getByRole('alert'), 'It is safe to send it again');
    // Once the run is over, only the request id can prevent a second one.
    await shows(rows(page, 'Recent runs'), 'Succeeded');
    await button(page, 'Start run').dblclick({ delay: 100 });
    await shows(page.locator('.notice'), 'Nothing new was started');
    expect(await runsOf('echo')).toHaveLength(1);
  });

  test('shows hostile text as text everywhere', async () => {
    const text = `<img src=x onerror=alert(1)></pre><script>alert(2)</script>"'&amp;`;
    const options = { reason: text, requestId: text };
    const returned = await finish(panel.node, 'echo', { text }, options);
    const thrown = await finish(panel.node, 'echo', { text, fail: true }, { reason: text });
    const page = await panel.open(`#/runs/${thrown}`);
    const check = async (locator, expected = text) => {
      await shows(locator, expected);
      expect(await page.locator('main img, main script').count()).toBe(0);
    };
    for (const name of ['Error', 'Log', 'Progress', 'Details', 'Timeline', 'Attempts']) await check(card(page, name));
    await go(page, `#/runs/${returned}`);
    await check(card(page, 'Result'), `${JSON.stringify(text)}: ${JSON.stringify(text)}`);
    await go(page, '#/runs');
    await check(rows(page, 'Runs'));
    await go(page, '#/audit');
    await check(rows(page, 'Events'));
    await go(page, `#/tasks/${encodeURIComponent(text)}`);
    await check(heading(page));
    await go(page, '#/runs/%E0%A4%A?since=never');
    await check(page.getByRole('alert'), 'there is no run');
  });
});
