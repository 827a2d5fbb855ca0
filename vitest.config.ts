import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';
import manifest from './package.json' with { type: 'json' };

// Each entry point leads to its source, and not to the build.
const alias = Object.entries(manifest.exports).flatMap(([path, target]) => {
  if (typeof target === 'string') return [];
  const source = target.default.replace('dist', 'src').replace(/js$/, 'ts');
  return { find: new RegExp(`^drey${path.slice(1)}$`), replacement: fileURLToPath(new URL(source, import.meta.url)) };
});

export default defineConfig({
  resolve: { alias },
  test: {
    include: ['test/**/*.test.ts'],
    globalSetup: ['test/support/global-setup.ts'],
    maxWorkers: 2,
    // On a busy machine a JVM can take a minute to start.
    testTimeout: 120_000,
    hookTimeout: 180_000,
    expect: { poll: { timeout: 30_000 } },
  },
});
