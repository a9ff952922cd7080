import { beforeAll, describe, expect, test } from 'vitest';
import { button, CHROMIUM, field, heading, inspect, shows } from './browser.js';
import { fillScene } from './scene.js';
import { panelSuite } from './suite.js';

describe.skipIf(!CHROMIUM)('accessibility', () => {
  const panel = panelSuite();
  let scene: Awaited<ReturnType<typeof fillScene>>;
  beforeAll(async () => {
    scene = await fillScene(panel.node);
  });

  test.each([
    ['tasks', () => '#/tasks', /Running now.*Batches under way/],
    ['queue', () => '#/queue', /acct-1042.*legal.*growth.*left/],
    ['batches', () => '#/batches', /5 allowed/],
    ['batch', () => `#/batches/${scene.batch}`, /is corrupt/],
    ['history', () => '#/runs', /median/],
    ['task', () => '#/tasks/resize-image', /Recent runs.*batch.*By day.*median/s],
    ['audit', () => '#/audit?task=send-report', /run\.finish/],
    ['failed run', () => `#/runs/${scene.failed}`, /giving up.*run\.finish/s],
  ])('the %s page passes axe in light and dark, and fits a phone', async (_name, link, loaded) => {
    const page = await panel.open(link());
    await shows(page.locator('main'), loaded);
    await inspect(page);
  });

  test('so does a form with errors', async () => {
    const page = await panel.open('#/tasks/send-report');
    await button(page, 'Start run').click();
    await shows(page.getByRole('alert'), 'team is required');
    await shows(page.locator('.days'), 'median');
    await inspect(page);
  });

  test('so does a dialog', async () => {
    const page = await panel.open(`#/runs/${scene.running}`);
    await button(page, 'Cancel').click();
    await field(page, 'Reason').waitFor();
    await inspect(page);
  });

  test('a chosen theme overrides the system, and lasts', async () => {
    const page = await panel.open('', { colorScheme: 'dark' });
    const background = () => page.evaluate(() => getComputedStyle(document.body).backgroundColor);
    const dark = await background();
    await button(page, 'Theme: auto. Switch to light').click();
    await page.reload();
    await button(page, 'Theme: light. Switch to dark').waitFor();
    expect(await background()).not.toBe(dark);
  });

  test('a task can be found, started and cancelled by keyboard alone', async () => {
    const page = await panel.open('');
    const { keyboard } = page;
    const focused = () =>
      page.evaluate(() => (document.activeElement.labels?.[0] ?? document.activeElement).textContent);
    const tabTo = async (name: string) => {
      for (let presses = 0; presses < 15 && (await focused()) !== name; presses++) await keyboard.press('Tab');
      expect(await focused()).toBe(name);
    };
    await field(page, 'Search tasks').waitFor();
    await keyboard.press('Tab');
    expect(await focused()).toBe('Skip to content');
    await keyboard.press('/');
    await keyboard.type('thumb');
    await keyboard.press('Tab');
    expect(await focused()).toBe('resize-image');
    await keyboard.press('Enter');
    await field(page, 'image').waitFor();
    await tabTo('image');
    await keyboard.type('99');
    await tabTo('takesMs');
    await keyboard.type('3600000\n');
    await shows(heading(page), 'Running');

    await tabTo('Cancel');
    await keyboard.press('Enter');
    await expect.poll(focused).toBe('Reason');
    await keyboard.press('Escape');
    await expect.poll(focused).toBe('Cancel');
    await keyboard.press('Enter');
    await expect.poll(focused).toBe('Reason');
    await keyboard.type('only a trial\n');
    await shows(heading(page), 'Cancelled');
  });
});
