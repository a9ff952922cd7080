import { defineConfig } from 'vitest/config';

// Apart from the main suite, since it needs the registry. Run it with `npm run test:package`.
export default defineConfig({
  test: { include: ['test/package/*.check.ts'], testTimeout: 600_000, hookTimeout: 600_000 },
});
