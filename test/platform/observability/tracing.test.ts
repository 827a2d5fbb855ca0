import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { traced } from '../../../src/platform/observability/tracing.ts';
import { Catalog } from '../../../src/tasks/catalog.ts';
import { drey } from '../../support/cli.ts';
import { folderWith } from '../../support/folder.ts';
import * as app from './app.ts';

it('leaves tasks unwrapped without an SDK', () => {
  const catalog = new Catalog(app, 'app');
  expect(traced(catalog, 'run')).toBe(catalog);
});

it('makes one tree of an algorithm that ran in several processes, and drey run logs nothing', async () => {
  const SPANS_FILE = join(folderWith(), 'spans');
  const file = join(import.meta.dirname, 'traced-app.ts');
  const { code, stderr } = await drey(['run', file, 'root', '--workers', '2'], { env: { SPANS_FILE } });
  expect(code, stderr).toBe(0);
  expect(stderr).not.toContain('"level"');

  const lines = readFileSync(SPANS_FILE, 'utf8').trim().split('\n');
  const spans = lines.map((line) => JSON.parse(line));
  const pathOf = ({ name, parent, failed }: any): string =>
    (parent ? `${pathOf(spans.find(({ spanId }) => spanId === parent))}/` : '') + name + (failed ? '!' : '');
  expect(spans.map(pathOf).sort()).toEqual([
    'root',
    'root/added',
    'root/added/leaf',
    'root/added/leaf/query',
    'root/joined',
    'root/joined/count',
    'root/joined/flaky',
    'root/joined/flaky!',
  ]);
  expect(new Set(spans.map(({ traceId }) => traceId)).size).toBe(1);
  expect(new Set(spans.map(({ pid }) => pid)).size).toBe(2);
});
