import { defineConfig } from 'vitest/config';

// Apart from the main suite, since it needs the registry and PostgreSQL. Run it with `npm run test:applications`.
export default defineConfig({
  test: {
    include: ['test/applications/*.check.ts'],
    globalSetup: ['test/support/leaked-processes.ts'],
    testTimeout: 600_000,
    expect: { poll: { timeout: 60_000, interval: 25 } },
  },
});
