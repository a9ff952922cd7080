import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import axe from 'axe-core';
import { type BrowserContextOptions, chromium, type Locator, type Page } from 'playwright-core';
import { expect } from 'vitest';
import { ROOT } from '../support/node.js';
import { findTool } from '../support/tools.js';

export const CHROMIUM = findTool('chromium');
export const PHONE = { width: 375, height: 740 };

const FOLDER = join(ROOT, 'test/panel/plugins');
export const PLUGINS = Object.fromEntries(
  readdirSync(FOLDER).map((name) => [name, readFileSync(join(FOLDER, name), 'utf8')]),
);

let inspections = 0;

const OFFLINE_FLAGS = [
  '--disable-gpu',
  '--disable-quic',
  '--no-first-run',
  '--disable-background-networking',
  '--disable-component-update',
  '--disable-sync',
];

export async function launchBrowser() {
  const browser = await chromium.launch({ executablePath: CHROMIUM, args: OFFLINE_FLAGS });
  const faults: string[] = [];
  return {
    /** A tab with storage of its own. Whatever the panel must never do is noted for `closeTabs`. */
    async open(address: string, options: BrowserContextOptions = {}) {
      const context = await browser.newContext({ viewport: { width: 1280, height: 800 }, ...options });
      const { origin } = new URL(address);
      context.setDefaultTimeout(30_000);
      context.on('weberror', (error) => faults.push(`uncaught: ${error.error().stack}`));
      context.on('dialog', (dialog) => {
        faults.push(`a script opened a dialog: ${dialog.message()}`);
        void dialog.dismiss();
      });
      context.on('request', (request) => {
        if (new URL(request.url()).origin !== origin) faults.push(`outside request: ${request.url()}`);
      });
      // Breaches of the CSP are console errors. So is every refused call, which is no fault.
      context.on('console', (line) => {
        if (line.type() === 'error' && !line.text().startsWith('Failed to load resource')) faults.push(line.text());
      });
      const page = await context.newPage();
      await page.goto(address);
      return page;
    },
    async closeTabs() {
      await Promise.all(browser.contexts().map((context) => context.close()));
      expect(faults.splice(0)).toEqual([]);
    },
    close: () => browser.close(),
  };
}

export type TestBrowser = Awaited<ReturnType<typeof launchBrowser>>;

export const button = (within: Page | Locator, name: string) => within.getByRole('button', { name, exact: true });
export const card = (page: Page, name: string) => page.getByRole('region', { name, exact: true });
export const rows = (page: Page, name: string) => page.getByRole('table', { name, exact: true }).locator('tbody tr');
export const field = (page: Page, name: string) => page.getByLabel(name, { exact: true });
export const heading = (page: Page) => page.locator('.page-head');

/** Polls the text, so that a failure shows what was there instead. */
export function shows(locator: Locator, text: string | RegExp) {
  return expect.poll(async () => (await locator.allTextContents()).join('\n')).toMatch(text);
}

export function go(page: Page, hash: string) {
  return page.evaluate((target) => location.assign(target), hash);
}

/** Clicks an action, and answers its dialog. */
export async function confirm(page: Page, action: Locator, reason = '') {
  await action.click();
  const dialog = page.getByRole('dialog');
  await dialog.getByLabel('Reason').fill(reason);
  await dialog.getByLabel('Reason').press('Enter');
  await dialog.waitFor({ state: 'detached' });
}

/** What axe finds wrong, with `rules` or with all of them. */
export async function axeFindings(page: Page, rules?: string[]) {
  if (!(await page.evaluate(() => 'axe' in window))) await page.evaluate(axe.source);
  return page.evaluate(async (runOnly) => {
    const options = { resultTypes: ['violations'], preload: false, ...(runOnly && { runOnly }) };
    const { violations } = await window.axe.run(options);
    return violations.flatMap(({ id, nodes }) => nodes.map((node) => `${id}: ${node.html} ${node.failureSummary}`));
  }, rules);
}

/**
 * Checks a page with axe in light and dark, and that it fits a phone. If PANEL_SCREENSHOTS names a folder, it also saves a
 * picture at each width there.
 */
export async function inspect(page: Page) {
  const desktop = page.viewportSize() ?? PHONE;
  const name = `${new URL(page.url()).hash.replace(/\W+/g, '-').slice(1, 30)}-${++inspections}`;
  const save = (width: string) =>
    process.env.PANEL_SCREENSHOTS &&
    page.screenshot({ path: join(process.env.PANEL_SCREENSHOTS, `${name}-${width}.png`), fullPage: true });
  await save('desktop');
  expect(await axeFindings(page)).toEqual([]);
  await page.emulateMedia({ colorScheme: 'dark' });
  expect(await axeFindings(page, ['color-contrast', 'link-in-text-block'])).toEqual([]);
  await page.setViewportSize(PHONE);
  const overflowing = () =>
    [document.documentElement, ...document.querySelectorAll('.table, .card, .log')]
      .filter((box) => box.scrollWidth > box.clientWidth)
      .map((box) => `${box.className || box.tagName}: ${box.textContent.slice(0, 40)}`);
  await expect.poll(() => page.evaluate(overflowing)).toEqual([]);
  await save('phone');
  await page.emulateMedia({ colorScheme: 'light' });
  await page.setViewportSize(desktop);
}

/** Clicks something, and resolves to the bytes that the browser saves. */
export async function downloaded(page: Page, action: Locator) {
  const [download] = await Promise.all([page.waitForEvent('download'), action.click()]);
  return readFileSync(await download.path());
}
