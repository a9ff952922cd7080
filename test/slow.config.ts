import { defineConfig } from 'vitest/config';
import main, { SLOW } from '../vitest.config.js';

/** The suites that use `onEachStore`. */
const ON_MONGODB = ['test/e2e/*.test.ts', 'test/files/nodes.test.ts', 'test/notify/served.test.ts'];

export default defineConfig({
  test: { ...main.test, include: [...SLOW, ...ON_MONGODB], exclude: [], provide: { store: 'MongoDB' } },
});
