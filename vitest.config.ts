import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';
import { BaseSequencer, type TestSpecification } from 'vitest/node';
import manifest from './package.json' with { type: 'json' };

// Each entry point leads to its source, and not to the build.
const alias = Object.entries(manifest.exports).flatMap(([path, target]) => {
  if (typeof target === 'string') return [];
  const source = target.default.replace('dist', 'src').replace(/js$/, 'ts');
  return { find: new RegExp(`^drey${path.slice(1)}$`), replacement: fileURLToPath(new URL(source, import.meta.url)) };
});

/** These take minutes, so one that began late would run on alone. */
const LONGEST = ['localstack', 'install', 'package', 'kafka', 'large-data', 'out-of-memory', 'sim', 'ending', 'random'];

class LongestFirst extends BaseSequencer {
  override async sort(files: TestSpecification[]): Promise<TestSpecification[]> {
    const rankOf = ({ moduleId }: TestSpecification): number =>
      LONGEST.findIndex((name) => moduleId.endsWith(`/${name}.test.ts`)) + 1 || LONGEST.length + 1;
    return (await super.sort(files)).sort((a, b) => rankOf(a) - rankOf(b));
  }
}

// The connectors' servers need Maven and a JDK, which a user's `npm test` should not.
const skipsConnectors = process.env.npm_lifecycle_event === 'test' && !process.env.CI;

export default defineConfig({
  resolve: { alias },
  test: {
    include: ['test/**/*.test.ts'],
    globalSetup: ['test/support/global-setup.ts'],
    exclude: skipsConnectors ? ['test/pipeline/connectors/**'] : [],
    // Many tests wait on a lease, a schedule or a server, so two cores have room for four.
    maxWorkers: 4,
    sequence: { sequencer: LongestFirst },
    // These only end a hang. On a busy machine a JVM can take a minute to start, and a package several to build.
    testTimeout: 400_000,
    hookTimeout: 400_000,
    expect: { poll: { timeout: 30_000 } },
  },
});
