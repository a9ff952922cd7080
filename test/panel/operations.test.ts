import { hash } from 'node:crypto';
import { join } from 'node:path';
import { strToU8, zipSync } from 'fflate';
import { afterAll, afterEach, beforeAll, describe, expect, test } from 'vitest';
import { startNode, type TestNode, tempFolder } from '../support/node.js';
import {
  button,
  CHROMIUM,
  card,
  confirm,
  downloaded,
  field,
  go,
  heading,
  inspect,
  launchBrowser,
  PLUGINS,
  rows,
  shows,
  type TestBrowser,
} from './browser.js';
import { finish, start, startBatch } from './scene.js';
import { startSignInProxy } from './sign-in-proxy.js';

const task = (options: string) =>
  `import { defineTask, file, z } from 'taskwarden'; export default defineTask({ ${options} });`;
const TASKS = {
  'resize-image.ts': PLUGINS['resize-image.ts'],
  'purge-account.ts': PLUGINS['purge-account.ts'],
  'migrate.ts': task(`resumable: true, async run(_, ctx) {
    await ctx.call('region', 'migrate-region');
    const schema = z.object({ proceed: z.boolean(), limit: z.int().max(100) });
    const plan = await ctx.ask('plan', { question: 'Change <b>12</b> rows?', schema, approver: true });
    return { plan, sure: await ctx.ask('sure', { question: 'Really?', schema: z.boolean() }) };
  }`),
  'migrate-region.ts': task(`resumable: true, async run(_, ctx) {
    await ctx.call('first', 'resize-image', { image: -1 });
    await ctx.map('rest', 'resize-image', [{ image: -2 }, { image: -3 }]);
  }`),
  'nap.ts': task(`resumable: true, run: (_, ctx) => ctx.wait('night', '1h')`),
  'count-words.ts': task(`input: z.object({ text: file() }), async run({ text }, ctx) {
    const words = Buffer.concat(await ctx.files.read(text).toArray()).toString().split(' ');
    ctx.log.info(words.join(' ').repeat(40), 'THE END');
    return words.map((word) => ({ word, letters: word.length }));
  }`),
};
const ROLES = { ann: 'operator', bo: 'approver', admin: 'admin' };

function workbook(table: string[][]): Buffer {
  const cells = table.map(
    (row) => `<row>${row.map((text) => `<c t="inlineStr"><is><t>${text}</t></is></c>`).join('')}</row>`,
  );
  const relation = (type: string, target: string) =>
    `<Relationships><Relationship Id="r" Type="http://example.com/${type}" Target="${target}"/></Relationships>`;
  const parts = {
    '_rels/.rels': relation('officeDocument', 'xl/workbook.xml'),
    'xl/_rels/workbook.xml.rels': relation('worksheet', 'sheet.xml'),
    'xl/workbook.xml': '<workbook><sheet name="Images" r:id="r"/></workbook>',
    'xl/sheet.xml': `<worksheet><sheetData>${cells.join('')}</sheetData></worksheet>`,
  };
  return Buffer.from(zipSync(Object.fromEntries(Object.entries(parts).map(([name, xml]) => [name, strToU8(xml)]))));
}

describe.skipIf(!CHROMIUM)('under a path, behind a sign-in proxy', () => {
  const folder = tempFolder();
  const proxies: Record<string, Awaited<ReturnType<typeof startSignInProxy>>> = {};
  let node: TestNode;
  let browser: TestBrowser;
  const openAs = (actor: string, link: string, context = {}) => browser.open(proxies[actor].url + link, context);
  const pick = (page, label: string, name: string, content: string | Buffer) =>
    field(page, label).setInputFiles({ name, mimeType: 'application/octet-stream', buffer: Buffer.from(content) });

  beforeAll(async () => {
    const tokens = Object.entries(ROLES).map(([actor, role]) => ({
      id: actor,
      actor,
      grants: [{ role }],
      sha256: hash('sha256', `token-${actor}`),
    }));
    folder.write('auth.json', JSON.stringify({ tokens }));
    node = await startNode({ plugins: TASKS, args: ['--auth', join(folder.path, 'auth.json')], token: 'token-admin' });
    for (const actor of ['ann', 'bo']) proxies[actor] = await startSignInProxy(node.httpPort, `token-${actor}`);
    browser = await launchBrowser();
  });
  afterEach(() => browser?.closeTabs());
  afterAll(async () => {
    for (const proxy of Object.values(proxies)) proxy.stop();
    await Promise.all([browser?.close(), node?.stop()]);
    folder.remove();
  });

  test('the inbox holds what this person may settle, and a run shows its tree', async () => {
    const runId = await start(node, 'migrate');
    await start(node, 'purge-account', { account: 'acct-7' });
    const approver = await openAs('bo', '#/inbox');
    await shows(card(approver, 'Questions'), 'Change <b>12</b> rows?');
    await shows(rows(approver, 'Approvals'), 'acct-7');
    const operator = await openAs('ann', '#/inbox');
    await shows(operator.locator('main'), /No question waits for you.*No run waits for your approval/);
    await go(operator, `#/runs/${runId}`);
    await shows(
      operator.locator('.tree > li > ul > li > ul'),
      /resize-image \w+ Succeeded.*resize-image \w+ batch Succeeded/,
    );
    await shows(operator.locator('main > .notice'), 'Why it is not running');
    await inspect(operator);

    await field(approver, 'proceed').check();
    await field(approver, 'limit').fill('500');
    await button(approver, 'Send answer').click();
    await shows(approver.locator('.problem'), 'limit must be <= 100, not 500');
    await inspect(approver);
    await field(approver, 'limit').fill('50');
    await button(approver, 'Send answer').click();

    await shows(card(operator, 'Question'), 'Really?');
    await button(operator, 'Send answer').click();
    await shows(operator.locator('.problem'), 'answer is required');
    await field(operator, 'answer').selectOption('false');
    await button(operator, 'Send answer').click();
    await shows(card(operator, 'Result'), /"limit": 50.*"sure": false|"sure": false.*"limit": 50/s);
  });

  test('a waiting run can be paused, and waits again once it is resumed', async () => {
    const runId = await start(node, 'nap');
    const page = await openAs('ann', `#/runs/${runId}`);
    await shows(heading(page), 'Waiting');
    await button(page, 'Pause').click();
    await shows(page.getByRole('dialog'), 'It will not go on until someone resumes it');
    await button(page, 'Pause run').click();
    await shows(heading(page), 'Paused');
    await confirm(page, button(page, 'Resume'));
    await shows(heading(page), 'Waiting');
    await node.client.cancelRun({ runId });
  });

  test('a form uploads a file, a list of records is a table, and a long log line wraps', async () => {
    const page = await openAs('ann', '#/tasks/count-words');
    await pick(page, 'text', 'words.txt', 'plain =1+1 é');
    await shows(card(page, 'Start a run'), 'Uploaded 13 bytes');
    await button(page, 'Start run').click();
    await shows(rows(page, 'Result'), '5plain\n4=1+1\n1é');
    expect(String(await downloaded(page, button(page, 'Download CSV')))).toBe(
      "\ufeffletters,word\r\n5,plain\r\n4,'=1+1\r\n1,é\r\n",
    );
    expect(String(await downloaded(page, button(page, 'Download input.text')))).toBe('plain =1+1 é');
    await shows(page.locator('.log-row').last(), /END$/);
    expect(await page.locator('.log-row').count()).toBeGreaterThan(3);
    await inspect(page);
  });

  test('a start takes a time and labels, and says why it waits', async () => {
    const page = await openAs('ann', '#/tasks/resize-image', { timezoneId: 'Asia/Tokyo' });
    await field(page, 'image').fill('900');
    await page.getByText('Start time and labels').click();
    await field(page, 'Start at').press('1');
    await field(page, 'Labels').fill('ticket=OPS-12');
    await field(page, 'Start at').blur();
    await page.locator('form').evaluate((form) => form.dispatchEvent(new Event('submit', { cancelable: true })));
    await shows(page.locator('.problem'), 'must be a whole date and time');
    const tomorrow = new Date(Date.now() + 86_400_000).toISOString().slice(0, 10);
    await field(page, 'Start at').fill(`${tomorrow}T23:00`);
    await button(page, 'Start run').click();
    await shows(page.locator('main > .notice'), 'Why it is not running');
    expect(await card(page, 'Details').locator(`time[title="${tomorrow}T14:00:00.000Z"]`).count()).toBe(1);
    await page.getByRole('link', { name: 'ticket=OPS-12' }).click();
    await expect.poll(() => rows(page, 'Runs').count()).toBe(1);
    await button(page, 'Cancel all matching').click();
    await field(page, 'Reason').fill('not tonight');
    await button(page, 'Cancel 1 run').click();
    await shows(rows(page, 'Runs'), 'Cancelled');
  });

  test('history shows a batch as one row, and retries only the selected runs', async () => {
    const labels = { case: 'history' };
    const [first, second] = [
      await finish(node, 'resize-image', { image: 701, corrupt: true }, { labels }),
      await finish(node, 'resize-image', { image: 702, corrupt: true }, { labels }),
    ];
    await startBatch(node, 120, () => ({}), { labels });
    const page = await openAs('ann', '#/runs?labels=case%3Dhistory');
    await shows(rows(page, 'Runs'), new RegExp(`^.*batch.*120 of 120.*\n${second}.*\n${first}.*$`));
    await field(page, `Select run ${first}`).check();
    await confirm(page, button(page, 'Retry selected'), 'try again');
    await shows(card(page, 'Runs'), '1 run retried.');
    await shows(rows(page, 'Runs').filter({ hasText: 'retried' }), new RegExp(`^${first}.*$`));
    await inspect(page);
  });

  test('an operator overrides the limits of a task, and clears them', async () => {
    const override = async () =>
      (await node.client.listTasks({})).tasks.find(({ name }) => name === 'migrate')?.override;
    const page = await openAs('ann', '#/tasks/migrate');
    await button(page, 'Change limits').click();
    await field(page, 'Runs at once').fill('3');
    await field(page, 'Rate').fill('many');
    await button(page, 'Set limits').click();
    await shows(page.getByRole('dialog'), 'The rate must be a number');
    await field(page, 'Rate').fill('50');
    await button(page, 'Set limits').click();
    await shows(page.locator('main > .notice'), /ann overrode its limits.*3 runs at once, and up to 50 in 1m/);
    await button(page, 'Change limits').click();
    await field(page, 'Rate').fill('');
    await button(page, 'Set limits').click();
    await expect.poll(async () => (await override())?.rate).toBeUndefined();
    expect(await override()).toMatchObject({ concurrency: 3, actor: 'ann' });
  });

  test('a file with a bad row starts nothing, and a doubtful one asks first', async () => {
    const page = await openAs('ann', '#/batches/new?task=resize-image');
    await pick(page, 'File of rows', 'images.csv', 'Image;Corrupt\n1;no\n<b>two</b>;no\n3;yes\n');
    await shows(card(page, 'How it was read'), /1 bad row.*Line 3.*<b>two<\/b>.*split on ";".*Image → image/s);
    expect(await card(page, 'Start the batch').count()).toBe(0);
    await inspect(page);

    await pick(
      page,
      'File of rows',
      'images.xlsx',
      workbook([
        ['image', 'owner'],
        ['801', 'x'],
        ['802', 'y'],
      ]),
    );
    await shows(card(page, 'How it was read'), '"owner"');
    await inspect(page);
    await card(page, 'How it was read').getByRole('button').first().click();
    await shows(card(page, 'How it was read'), /Good rows2.*Excel workbook.*Images/s);
    await button(page, 'Run 2 rows').click();
    await shows(heading(page), /Batch \w+Succeeded/);
  });

  test('the route that reads a file needs a caller, and refuses what is too large or malformed', async () => {
    const post = async (url: string, body: string | Buffer, type = 'application/octet-stream') => {
      const response = await fetch(url, { method: 'POST', body, headers: { 'content-type': type } });
      return `${response.status} ${(await response.json()).message}`;
    };
    const url = `${proxies.ann.url}tables/resize-image`;
    expect(await post(`${node.url}/tables/resize-image`, 'image\n1')).toMatch(/^401/);
    expect(await post(url, 'image\n1', 'text/plain')).toMatch(/^400 content-type/);
    expect(await post(`${url}?options={"maxUnpacked":1e12}`, 'image\n1')).toMatch(/^400 options may hold only/);
    expect(await post(url, Buffer.alloc(17 * 2 ** 20, 'a'))).toMatch(/^429 the file is over 16 MiB/);
  });
});
