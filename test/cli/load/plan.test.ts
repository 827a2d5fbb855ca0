import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { namesOf, readPlan } from '../../../src/cli/load/plan.ts';
import { folderWith } from '../../support/folder.ts';

const read = (contents: string | Buffer, env = {}) =>
  readPlan(join(folderWith({ 'load.yaml': contents }), 'load.yaml'), env);

test('a file saved on Windows overrides the defaults, with replacers', async () => {
  const text =
    '\ufeffmap:\r\n  entries: ${N}\r\n  prefix: ${N}\r\n  appendClientId: false\r\nqueue:\r\ntask: { enabled: false }\r\n';
  const { runners } = await read(Buffer.from(text, 'utf16le'), { N: '7' });
  expect(runners.map(({ entries }) => entries)).toEqual([7, 500, 500]);
  expect(runners.map((plan) => namesOf(plan, 'ID')[1])).toEqual([
    '7map-1',
    'drey-load-queue-1-ID',
    'drey-load-topic-1-ID',
  ]);
});

test('the file in the manual is valid', async () => {
  const page = readFileSync(new URL('../../../docs/operate/cluster.md', import.meta.url), 'utf8');
  const { runners } = await read(/```yaml\n(map:.*?)```/s.exec(page)![1]!);
  expect(runners.map(({ runner }) => runner)).toEqual(['map', 'topic', 'task']);
});

test.each([
  ['map: { entires: 5 }', 'unknown key "map.entires". Did you mean "entries"?'],
  ['queue: { runs: 0 }', 'queue.runs must be a whole number, 1 or more'],
  ['task: { appendClientId: false }', 'unknown key "task.appendClientId"'],
  ['map: { entries: 10000000 }', 'over 1 GiB'],
  [['map', 'queue', 'topic', 'task'].map((name) => `${name}: { enabled: false }`).join('\n'), 'no runner is enabled'],
])('refuses %j', (text, message) => expect(read(text)).rejects.toThrow(message));
