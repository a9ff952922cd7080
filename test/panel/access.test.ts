import { hash } from 'node:crypto';
import { join } from 'node:path';
import { afterAll, describe, expect, test } from 'vitest';
import { tempFolder } from '../support/node.js';
import { axeFindings, button, CHROMIUM, card, confirm, field, go, heading, rows, shows } from './browser.js';
import { HOUR_MS, start } from './scene.js';
import { panelSuite } from './suite.js';

const GRANTS = {
  'on-call': [{ role: 'admin' }],
  auditor: [{ role: 'viewer' }],
  reporting: [
    { role: 'operator', tasks: ['send-*'] },
    { role: 'viewer', tasks: ['echo'] },
  ],
  'privacy-lead': [{ role: 'approver' }],
  contractor: [{ role: 'viewer' }],
};

describe.skipIf(!CHROMIUM)('sign-in and roles', () => {
  const folder = tempFolder();
  const tokenOf = (actor: string) => `token-of-${actor}`;
  const allow = (grantsByActor: object) => {
    const tokens = Object.entries(grantsByActor).map(([actor, grants]) => {
      return { id: actor, actor, grants, sha256: hash('sha256', tokenOf(actor)) };
    });
    folder.write('auth.json', JSON.stringify({ tokens }));
  };
  allow(GRANTS);
  const panel = panelSuite(() => ({ args: ['--auth', join(folder.path, 'auth.json')], token: tokenOf('on-call') }));
  afterAll(folder.remove);

  const enter = async (page, token: string) => {
    await field(page, 'Access token').fill(token);
    await field(page, 'Access token').press('Enter');
  };
  const openAs = async (actor: string, link: string) => {
    const page = await panel.open(link);
    await enter(page, tokenOf(actor));
    return page;
  };
  const actions = (page) => heading(page).getByRole('button').allTextContents();

  test('signs in to the shared link, remembers for as long as asked, and signs out everywhere', async () => {
    const page = await panel.open('#/tasks/echo');
    await enter(page, 'tökén');
    await shows(page.getByRole('alert'), 'Paste it again');
    await enter(page, 'mistaken');
    await shows(page.getByRole('alert'), 'The token was not accepted');
    expect(await axeFindings(page)).toEqual([]);
    await enter(page, ` ${tokenOf('auditor')} `);
    await shows(heading(page), 'echoIdle');
    await page.reload();
    await shows(page.locator('.account'), 'auditor');

    const second = await page.context().newPage();
    await second.goto(panel.node.url);
    await field(second, 'Stay signed in on this device').check();
    await enter(second, tokenOf('auditor'));
    await shows(heading(second), 'Tasks');
    await page.evaluate(() => sessionStorage.clear());
    await page.reload();
    await button(page, 'Sign out').click();
    await field(page, 'Access token').waitFor();
    await field(second, 'Access token').waitFor();
    expect(await page.evaluate(() => localStorage.length + sessionStorage.length)).toBe(0);
  });

  test('offers each role only what it may do', async () => {
    const runId = await start(panel.node, 'send-report', { team: 'support', takesMs: HOUR_MS });
    const viewer = await openAs('auditor', `#/runs/${runId}`);
    await shows(heading(viewer), 'Running');
    expect(await actions(viewer)).toEqual([]);

    const operator = await openAs('reporting', `#/runs/${runId}`);
    await expect.poll(() => actions(operator)).toEqual(['Cancel']);
    await go(operator, '#/tasks');
    await shows(rows(operator, 'Tasks'), /^echo.*\nsend-report.*$/);
    await go(operator, '#/tasks/echo');
    await shows(card(operator, 'Start a run'), 'takes the operator role');
    expect(await actions(operator)).toEqual([]);
    await go(operator, '#/runs?task=sync-ledger');
    await shows(operator.getByRole('alert'), 'Could not load this');
  });

  test('lets only a second person approve or reject', async () => {
    const asker = await openAs('on-call', '#/tasks/purge-account');
    await field(asker, 'account').fill('acct-\u202e1');
    await button(asker, 'Ask for approval').click();
    await shows(asker.locator('.notice'), 'someone else must approve it');
    expect(await actions(asker)).toEqual(['Remove']);

    const approver = await openAs('privacy-lead', new URL(asker.url()).hash);
    await expect.poll(() => actions(approver)).toEqual(['Approve', 'Reject']);
    await button(approver, 'Approve').click();
    await shows(approver.getByRole('dialog'), '"account": "acct-\\u202e1"');
    await button(approver, 'Approve run').click();
    await shows(card(asker, 'Result'), '"purged": "acct-\\u202e1"');
    await shows(card(asker, 'Details'), 'Approved byprivacy-lead');

    const runId = await start(panel.node, 'purge-account', { account: 'acct-2' });
    await go(approver, '#/queue');
    await confirm(approver, button(approver, `Reject run ${runId}`), 'the account is still open');
    expect((await panel.node.client.getRun({ runId })).run?.error?.message).toMatch('rejected');
  });

  test('follows a change of role, and returns to the sign-in when the token is revoked', async () => {
    const page = await openAs('contractor', '#/tasks/echo');
    await shows(card(page, 'Start a run'), 'takes the operator role');
    allow({ ...GRANTS, contractor: [{ role: 'operator' }] });
    await button(page, 'Start run').waitFor();
    const { contractor: _revoked, ...others } = GRANTS;
    allow(others);
    await shows(page.getByRole('alert'), 'The token was not accepted');
  });
});
