import { hash } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { join } from 'node:path';
import { Webhook } from 'standardwebhooks';
import { afterAll, afterEach, beforeAll, describe, expect, test } from 'vitest';
import { type Mongo, startMongo } from '../support/mongo.js';
import { startNode, type TestNode, tempFolder } from '../support/node.js';
import { findTool } from '../support/tools.js';
import {
  button,
  CHROMIUM,
  card,
  confirm,
  downloaded,
  go,
  heading,
  inspect,
  launchBrowser,
  rows,
  shows,
  type TestBrowser,
} from './browser.js';

const SECRET = `whsec_${Buffer.alloc(32, 7).toString('base64')}`;
const REPORT_BYTES = 20_000_000;

const PAY = `
import { appendFileSync, existsSync } from 'node:fs';
import { defineTask, z } from 'taskwarden';
export default defineTask({
  description: 'Pay one invoice',
  input: z.object({ invoice: z.int(), amount: z.number() }),
  concurrency: 16,
  isolation: 'shared',
  run({ invoice }) {
    appendFileSync(process.env.FOLDER + '/ledger', invoice + '\\n');
    if (invoice % 25 === 0 && !existsSync(process.env.FOLDER + '/fixed')) throw new Error('the bank refused');
    return { receipt: 'r-' + invoice };
  },
});`;

const REPORT = `
import { finished } from 'node:stream/promises';
export default { run: (_, ctx) => finished(ctx.files.write('report.csv').end(Buffer.alloc(${REPORT_BYTES}, 'paid\\n'))) };`;

describe.skipIf(!CHROMIUM || !findTool('mongod'))("an operator's day, on two nodes", () => {
  const folder = tempFolder();
  const messages: { type: string }[] = [];
  const receiver = createServer(async (request, response) => {
    if (request.url === '/broken') return void response.writeHead(500).end();
    const body = Buffer.concat(await request.toArray()).toString();
    messages.push(new Webhook(SECRET).verify(body, request.headers as Record<string, string>) as { type: string });
    response.end();
  });
  const ledger = () => readFileSync(join(folder.path, 'ledger'), 'utf8').trim().split('\n').map(Number);
  let mongo: Mongo;
  let nodes: TestNode[] = [];
  let browser: TestBrowser;

  beforeAll(async () => {
    await once(receiver.listen(0, '127.0.0.1'), 'listening');
    const url = `http://127.0.0.1:${(receiver.address() as AddressInfo).port}/`;
    const endpoint = { name: 'on-call', url, secret: SECRET, events: ['run.failed', 'batch.finished'] };
    folder.write(
      'notify.json',
      JSON.stringify({ endpoints: [endpoint, { ...endpoint, name: 'broken', url: `${url}broken` }] }),
    );
    mongo = await startMongo({ members: 0 });
    const shared = {
      store: mongo.url(),
      env: { FOLDER: folder.path },
      args: ['--notify', join(folder.path, 'notify.json')],
    };
    // Only the second node can make the report.
    nodes = await Promise.all(
      [{ 'pay.ts': PAY }, { 'report.ts': REPORT }].map((plugins) => startNode({ ...shared, plugins })),
    );
    browser = await launchBrowser();
  });
  afterEach(() => browser?.closeTabs());
  afterAll(async () => {
    receiver.close();
    await Promise.all([browser?.close(), ...nodes.map((node) => node.stop())]);
    await mongo?.stop();
    folder.remove();
  });

  test('of 500 dropped rows 20 fail, one message says so, and a retry runs exactly those', async () => {
    const invoices = Array.from({ length: 500 }, (_, index) => index + 1);
    const page = await browser.open(`${nodes[0].url}/#/tasks/pay`);
    await page.getByRole('link', { name: 'Start a batch' }).click();
    const dataTransfer = await page.evaluateHandle(
      (text) => {
        const transfer = new DataTransfer();
        transfer.items.add(new File([text], 'invoices.csv'));
        return transfer;
      },
      `Invoice,Amount\n${invoices.map((invoice) => `${invoice},12.50\n`).join('')}`,
    );
    await page.locator('.drop').dispatchEvent('drop', { dataTransfer });
    await shows(rows(page, 'The first rows'), /^212\.51\n/);
    await inspect(page);
    await button(page, 'Run 500 rows').click();
    await shows(heading(page), 'Completed with failures');
    await expect.poll(() => messages.map(({ type }) => type)).toEqual(['batch.finished']);
    const results = String(await downloaded(page, button(page, 'Download results')));
    expect([
      results.match(/,succeeded,.*,r-\d+/g)?.length,
      results.match(/,failed,.*the bank refused/g)?.length,
    ]).toEqual([480, 20]);

    folder.write('fixed', '');
    await confirm(page, button(page, 'Retry 20 items'));
    await shows(heading(page), /Batch \w+Succeeded/);
    expect(
      ledger()
        .slice(500)
        .sort((a, b) => a - b),
    ).toEqual(invoices.filter((invoice) => invoice % 25 === 0));
    await page.goBack();
    await shows(page.locator('.notice'), 'Retried as batch');
    expect(await button(page, 'Retry 20 items').count()).toBe(0);
  });

  test('a report of 20 MB downloads from a node that did not make it', async () => {
    const page = await browser.open(`${nodes[0].url}/#/tasks/report`);
    await button(page, 'Start run').click();
    await shows(card(page, 'Details'), `Node${nodes[1].nodeId}`);
    const report = await downloaded(page, button(page, 'Download report.csv'));
    expect(hash('sha256', report)).toBe(hash('sha256', Buffer.alloc(REPORT_BYTES, 'paid\n')));

    await go(page, '#/nodes');
    await shows(
      rows(page, 'Nodes').filter({ hasText: 'this one' }),
      new RegExp(`^${nodes[0].nodeId}.*Live.*1 taskpay`),
    );
    expect(await rows(page, 'Nodes').count()).toBe(2);
    await shows(rows(page, 'Notifications').filter({ hasText: 'broken' }), /Failing.*500/);
    await shows(rows(page, 'Notifications').filter({ hasText: 'on-call' }), 'Working');
    await inspect(page);
  });
});
