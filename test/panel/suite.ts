import { afterAll, afterEach, beforeAll } from 'vitest';
import { type NodeOptions, startNode, type TestNode } from '../support/node.js';
import { launchBrowser, PLUGINS, type TestBrowser } from './browser.js';

/** One node and one browser for a suite. Each test fails on a CSP breach, an outside request or an uncaught error. */
export function panelSuite(options: () => Partial<NodeOptions> = () => ({})) {
  let browser: TestBrowser;
  const suite = {
    node: undefined as unknown as TestNode,
    open: (hash: string, context = {}) => browser.open(`${suite.node.url}/${hash}`, context),
  };
  beforeAll(async () => {
    suite.node = await startNode({ plugins: PLUGINS, ...options() });
    browser = await launchBrowser();
  });
  afterEach(() => browser?.closeTabs());
  afterAll(() => Promise.all([browser?.close(), suite.node?.stop()]));
  return suite;
}
