import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { parse } from 'csv-parse/sync';
import { parquetWriteBuffer } from 'hyparquet-writer';
import { describe, expect, it } from 'vitest';
import { avroFormat } from '../../src/pipeline/formats/avro.ts';
import { parquetFormat } from '../../src/pipeline/formats/parquet.ts';
import { fromFiles } from '../../src/pipeline/index.ts';
import { folderWith } from '../support/folder.ts';
import { ROOT } from '../tasks/types/tsc.ts';
import { itemsOf, refusalOf, run } from './files-suite.ts';

describe.each(['avro', 'parquet'] as const)('the public %s files', (format) => {
  const dir = join(ROOT, '../shared/formats', format);
  const text = (name) => readFileSync(join(dir, name), 'utf8');
  if (!existsSync(dir)) {
    it('are there', ({ skip }) => skip(`${dir} is absent.`));
    return;
  }

  it.each(Object.entries<any>(JSON.parse(text('expected.json'))))('%s gives its rows', async (name, expected) => {
    const rows = await itemsOf(() => fromFiles(join(dir, name), { format }));
    expect(rows).toHaveLength(expected.rows);
    expect(await itemsOf(() => fromFiles(join(dir, name), { format }).setLocalParallelism(5))).toEqual(rows);
    if (expected.column) {
      const values = rows.map((row) => row[expected.column]).filter((value) => value !== null);
      expect(values).toHaveLength(expected.nonNull);
      expect(values.reduce((sum, value) => sum + (expected.aggregate === 'sum' ? value : value.length), 0)).toBe(
        expected.value,
      );
    }
    if (name.startsWith('weather'))
      expect(rows).toEqual(
        text('weather.json')
          .trim()
          .split('\n')
          .map((line) => JSON.parse(line)),
      );
    if (name.startsWith('delta_')) {
      const cells = rows.map((row) => Object.values<any>(row).map((value) => String(value ?? '')));
      expect(cells).toEqual(parse(text(name.replace('.parquet', '_expect.csv')), { from: 2 }));
    }
  });
});

/** A file of longs, three to a block. Each length in it fits one byte, or two. */
function avroOf(codec: string, block: Buffer, blocks = 1) {
  const sized = (value) => {
    const zigzag = value.length * 2;
    return [zigzag < 128 ? [zigzag] : [(zigzag & 127) | 128, zigzag >> 7], value];
  };
  const sync = '0123456789abcdef';
  const meta = ['avro.schema', '"long"', 'avro.codec', codec].flatMap(sized);
  const body = Array.from({ length: blocks }, () => [[6], ...sized(block), sync]).flat();
  return Buffer.concat(['Obj\x01', [4], ...meta, [0], sync, ...body].map((piece) => Buffer.from(piece)));
}
const LONGS = [1, -2, 2n ** 60n];
const BLOCK = Buffer.from('0203808080808080808020', 'hex');

const ids = Array.from({ length: 300 }, (_, i) => i);
const PARQUET = Buffer.from(
  parquetWriteBuffer({
    codec: 'UNCOMPRESSED',
    rowGroupSize: 100,
    columnData: [
      { name: 'id', data: ids, type: 'INT32' },
      { name: 'wide', data: ids.map((id) => String(id).padEnd(2000)), type: 'STRING' },
    ],
  }),
);

function inMemory(bytes: Buffer) {
  const file = {
    name: 'file',
    size: bytes.length,
    fetched: 0,
    async *read(from = 0, to = bytes.length) {
      file.fetched += bytes.subarray(from, to).length;
      yield bytes.subarray(from, to);
    },
  };
  return file;
}

async function rowsOf(format, file, splitBytes) {
  const rows: unknown[] = [];
  for (const part of await format.split(file, splitBytes))
    for await (const batch of format.read(file, part)) rows.push(...batch);
  return rows;
}

describe('Avro', () => {
  // BLOCK, as Python's bz2 and lzma compress it.
  it.each([
    ['bzip2', 'QlpoOTFBWSZTWSvdR5cAAABQQBwAQABAACAAIYNBmg0CM4u5IpwoSBXuo8uA'],
    ['xz', '/Td6WFoAAATm1rRGAgAhAQwAAACPmEGc4AAKAAldAAEA94gmSlAAAAAAAAAPKtxOcLbWOAABJQtEvKdfH7bzfQEAAAAABFla'],
  ])('reads the codec %s', async (codec, block) => {
    expect(await rowsOf(avroFormat(), inMemory(avroOf(codec, Buffer.from(block, 'base64'))), 1000)).toEqual(LONGS);
  });

  it('gives the same rows at every split size', async () => {
    const file = inMemory(avroOf('null', BLOCK, 3));
    for (let size = 1; size <= file.size; size++)
      expect(await rowsOf(avroFormat(), file, size)).toEqual([...LONGS, ...LONGS, ...LONGS]);
  });
});

describe('Parquet', () => {
  it('is split by row group', async () => {
    const dir = folderWith({ a: PARQUET });
    const build = () => fromFiles(dir, { format: 'parquet', columns: ['id'], splitBytes: 1000 });
    expect(await run(build)).toMatchObject({ result: ids.map((id) => ({ id })), tasksCompleted: 1 + 2 + 3 + 1 });
    expect(await refusalOf(() => fromFiles(dir, { format: 'parquet', columns: ['di'] }))).toContain(
      'no column "di". It has: id, wide',
    );
  });

  it('fetches only the chosen columns', async () => {
    const file = inMemory(PARQUET);
    expect(await rowsOf(parquetFormat(['id']), file, file.size)).toEqual(ids.map((id) => ({ id })));
    expect(file.fetched).toBeLessThan(file.size / 3);
  });
});

describe.each([
  ['avro', avroOf('null', BLOCK, 3), avroFormat()],
  ['parquet', PARQUET, parquetFormat(undefined)],
] as const)('a fault in reading %s', (format, whole, reader) => {
  it('fails at once and names the file, if the file is damaged', async () => {
    const holed = Buffer.from(whole).fill(0xff, format === 'avro' ? 70 : 4, 90);
    for (const bytes of ['', 'a,b\n1,2\n', whole.subarray(0, -5), holed]) {
      const dir = folderWith({ bad: bytes });
      expect(await refusalOf(() => fromFiles(dir, { format }))).toContain(`${dir}/bad is damaged`);
    }
  });

  it("is left to be retried, if it is the store's", async () => {
    const reset = new Error('Connection reset');
    const read = () => ({ [Symbol.asyncIterator]: () => ({ next: () => Promise.reject(reset) }) });
    await expect(rowsOf(reader, { ...inMemory(whole), read }, 1000)).rejects.toBe(reset);
  });
});
