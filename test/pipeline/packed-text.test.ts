import { execFileSync } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';
import fc from 'fast-check';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { textFormat } from '../../src/pipeline/formats/text/index.ts';
import { decompress } from '../../src/pipeline/kafka/compression.ts';
import { fromFiles, fromItems, toFiles } from '../../src/pipeline/index.ts';
import { folderWith } from '../support/folder.ts';
import { duck } from './duckdb.ts';
import { itemsOf, refusalOf } from './files-suite.ts';

async function read(format, bytes: Buffer, step = 65_536) {
  async function* chunks(from = 0, to = bytes.length) {
    for (let at = from; at < to; at += step) yield bytes.subarray(at, Math.min(to, at + step));
  }
  const items = [];
  for await (const batch of textFormat(format, {}).read({ name: 'f', size: bytes.length, read: chunks }))
    for (const item of batch) items.push(item);
  return items;
}

const PACKERS = {
  async zstd(lines: string[]) {
    const dir = folderWith({ in: lines.join('\n') });
    await duck(
      `COPY (FROM read_csv('${dir}/in', header = false, all_varchar = true)) TO '${dir}/out' (FORMAT csv, HEADER false, COMPRESSION zstd)`,
    );
    return readFileSync(`${dir}/out`);
  },
  bzip2: async (lines: string[]) =>
    execFileSync(
      'python3',
      ['-c', 'import bz2, sys; sys.stdout.buffer.write(bz2.compress(sys.stdin.buffer.read(), 1))'],
      { input: `${lines.join('\n')}\n`, maxBuffer: Infinity },
    ),
};

describe.each(Object.entries(PACKERS))('text in %s', (name, pack) => {
  // It packs badly, so that it takes many blocks, and more than the reader holds at once.
  const lines = Array.from({ length: 900_000 }, () => Math.random().toString(36).slice(2));

  it('reads like the plain text, also in several streams', async () => {
    const [short, long] = [await pack(['a', 'é']), await pack(lines)];
    expect((await read('lines', Buffer.concat([short, long, short]))).join()).toBe(
      ['a', 'é', ...lines, 'a', 'é'].join(),
    );
    for (let step = 1; step < 30; step++)
      expect(await read('csv', Buffer.concat([short, short]), step)).toEqual([{ a: 'é' }, { a: 'a' }, { a: 'é' }]);
  });

  it('is refused wherever it is cut short', async () => {
    const packed = await pack(lines.slice(0, 20));
    for (let length = 10; length < packed.length; length++)
      await expect(read('lines', packed.subarray(0, length))).rejects.toThrow(`f: its ${name} data is damaged`);
  });

  it('is never split', async () => {
    const dir = folderWith({ a: await pack(lines.slice(0, 2000)) });
    expect(await itemsOf(() => fromFiles(dir, { splitBytes: 1000 }))).toEqual(lines.slice(0, 2000));
  });
});

it('unpacks a Kafka batch in zstd with no larger a window than it needs', async () => {
  const unpack = (frame: Buffer) => decompress(undefined as never, 4, frame);
  // Its second half refers to its first, some blocks back.
  const half = Array.from({ length: 30_000 }, () => Math.random().toString(36).slice(2));
  const lines = [...half, 'a'.repeat(400_000), ...half];
  expect(String(await unpack(await PACKERS.zstd(lines))) === `${lines.join('\n')}\n`).toBe(true);

  const shift = vi.spyOn(Uint8Array.prototype, 'copyWithin');
  onTestFinished(() => shift.mockRestore());
  // A window of 2 MiB, a block of one byte, and an empty last one.
  expect(String(await unpack(Buffer.from('28b52ffd005808000061010000', 'hex')))).toBe('a');
  expect(shift.mock.contexts[0]).toHaveLength(2 ** 18);
});

it('writes gzip that DuckDB reads, and that replaces earlier parts', async () => {
  const dir = folderWith();
  const rows = Array.from({ length: 100_000 }, (_, n) => ({ n: String(n) }));
  const write = (items, options) =>
    itemsOf(() => fromItems(items).setLocalParallelism(1).writeTo(toFiles(dir, options)));
  await write(rows, { format: 'json' });
  await write(rows, { format: 'csv', compression: 'gzip' });
  expect(readdirSync(dir)).toEqual(['part-00000.drey.csv.gz']);
  expect(await duck(`FROM read_csv('${dir}/*', all_varchar = true)`)).toEqual(rows);
  await write([], { compression: 'gzip' });
  expect([readdirSync(dir), await itemsOf(() => fromFiles(dir))]).toEqual([['part-00000.drey.txt.gz'], []]);
});

describe('a JSON array', () => {
  it('gives what JSON.parse gives, however it is laid out, encoded and chunked', () =>
    fc.assert(
      fc.asyncProperty(
        fc.array(fc.jsonValue({ stringUnit: 'binary' })),
        fc.nat(2),
        fc.integer({ min: 1, max: 40 }),
        fc.constantFrom('utf8', 'utf16le'),
        async (items, indent, step, encoding) => {
          const text = `${JSON.stringify(items, null, indent)}\r\n`;
          // So that a step of the reader ends within it.
          const padded = `\ufeff${' '.repeat(2 ** 16 - step)}${text}`;
          expect(await read('json-array', Buffer.from(padded, encoding))).toEqual(JSON.parse(text));
        },
      ),
    ));

  it('can be longer than any line may', async () => {
    const items = Array.from({ length: 20 }, (_, n) => `${n}"\\`.padEnd(2 ** 20, ']'));
    expect((await read('json-array', Buffer.from(JSON.stringify(items)), 50_001)).join()).toBe(items.join());
  });

  it.each([
    ['[1,\n2,\n]', /line 3: item 3 is not valid/],
    ['[1,\n{"a":}]', /line 2: item 2 is not valid/],
    ['[1,\n2', /never closed/],
    ['[1]\n[2]', /line 2: there is more after/],
    ['{"a":1}', /line 1: it does not begin an array/],
  ])('%j is refused', (text, message) => expect(read('json-array', Buffer.from(text))).rejects.toThrow(message));

  it('is where the error for a document points', async () => {
    const dir = folderWith({ 'k=v/a.json': '[\n{"n":1}\n]' });
    expect(await refusalOf(() => fromFiles(dir, { format: 'json', recursive: true }))).toContain(
      "format: 'json-array'",
    );
    expect(await itemsOf(() => fromFiles(dir, { format: 'json-array', partitionColumns: true }))).toEqual([
      { n: 1, k: 'v' },
    ]);
  });
});
