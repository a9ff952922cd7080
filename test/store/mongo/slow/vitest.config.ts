import { defineConfig } from 'vitest/config';

// Apart from the main suite, since it builds the first release and waits out real elections and outages.
export default defineConfig({
  test: {
    include: ['test/store/mongo/slow/*.slow.ts'],
    globalSetup: ['test/support/leaked-processes.ts'],
    maxWorkers: 1,
    testTimeout: 180_000,
    hookTimeout: 600_000,
    expect: { poll: { timeout: 60_000, interval: 50 } },
  },
});
