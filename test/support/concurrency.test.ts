// Vitest's own `expect.poll` and `onTestFinished` look up "the current test", which with several at once is the wrong
// one or none. That shows only under load, so this looks for it in the source.
import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, it } from 'vitest';

const TESTS = fileURLToPath(new URL('..', import.meta.url));
const CONCURRENT = /\.concurrent\b|\bconcurrent: true/;
const GLOBALS = /^import \{[^}]*\b(expect|onTestFinished|onTestFailed)\b[^}]*\} from 'vitest'/m;

const sources = new Map(
  readdirSync(TESTS, { recursive: true, encoding: 'utf8' })
    .filter((name) => name.endsWith('.ts'))
    .map((name) => join(TESTS, name))
    .filter((file) => file !== fileURLToPath(import.meta.url))
    .map((file) => [file, readFileSync(file, 'utf8')]),
);

it('concurrent tests and their helpers take expect and onTestFinished from the test context', () => {
  const files = new Set([...sources.keys()].filter((file) => CONCURRENT.test(sources.get(file)!)));
  for (const file of files) {
    for (const [, path] of sources.get(file)!.matchAll(/ from '(\.[^']+)'/g)) {
      const helper = join(dirname(file), path);
      if (sources.has(helper)) files.add(helper);
    }
  }
  const culprits = [...files].filter((file) => GLOBALS.test(sources.get(file)!));
  expect(culprits.map((file) => relative(TESTS, file))).toEqual([]);
});
