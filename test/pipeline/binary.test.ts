import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { parse } from 'csv-parse/sync';
import { parquetWriteBuffer } from 'hyparquet-writer';
import { describe, expect, it } from 'vitest';
import { avroFormat } from '../../src/pipeline/formats/avro.ts';
import { avroTypeOf } from '../../src/pipeline/formats/avro-type.ts';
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
function avroOf(codec: string, block: Buffer, blocks = 1, schema: unknown = 'long') {
  const sized = (value) => {
    const zigzag = value.length * 2;
    return [zigzag < 128 ? [zigzag] : [(zigzag & 127) | 128, zigzag >> 7], value];
  };
  const sync = '0123456789abcdef';
  const meta = ['avro.schema', JSON.stringify(schema), 'avro.codec', codec].flatMap(sized);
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

  it('gives logical types as their underlying ones, unless asked', async () => {
    const logical = (type, logicalType, more = {}) => ({ type, logicalType, ...more });
    const types = {
      day: logical('int', 'date'),
      at: ['null', logical('long', 'timestamp-micros')],
      price: logical('fixed', 'decimal', { name: 'Price', size: 8, precision: 18, scale: 2 }),
      again: { type: 'array', items: 'Price' },
      unknown: logical('long', 'other'),
    };
    const fields = Object.entries(types).map(([name, type]) => ({ name, type }));
    const schema = { type: 'record', name: 'Row', namespace: 'my-shop', fields };
    const price = Buffer.from('fe4964b459cf0cb2', 'hex');
    const raw = { day: -1, at: 1_000_001, price, again: [Buffer.alloc(8)], unknown: 3 };
    const row = (await avroTypeOf(schema)).encode(raw);
    const file = inMemory(avroOf('null', Buffer.concat([row, row, row]), 1, schema));
    const first = async (options) => (await rowsOf(avroFormat(options), file, 1000))[0];
    expect(await first({})).toEqual(raw);
    expect(await first({ logicalTypes: true })).toEqual({
      day: new Date('1969-12-31'),
      at: new Date(1000),
      price: '-1234567890123456.78',
      again: [0],
      unknown: 3,
    });
    expect(await first({ logicalTypes: true, timestamps: 'string' })).toMatchObject({
      at: '1970-01-01T00:00:01.000001Z',
    });
  });

  it.each([
    [['int', 'long'], 5, '000a'],
    [['int', 'long'], 2 ** 31, '028080808010'],
    [['float', 'double'], 0.1, '029a9999999999b93f'],
    [['int', 'double'], { double: 1 }, '02000000000000f03f'],
    [['null', { type: 'map', values: 'int' }], { map: 1 }, '0202066d61700200'],
    [
      {
        type: 'record',
        name: 'R',
        fields: [
          { name: 'a', type: ['null', 'int'], default: 1 },
          { name: 'b', type: 'string', default: null },
        ],
      },
      { b: '' },
      '020200',
    ],
  ])('writes to %j the value %j', async (schema, value, hex) => {
    expect((await avroTypeOf(schema)).encode(value).toString('hex')).toBe(hex);
  });

  const record = (name: string, ...fields: object[]) => ({ type: 'record', name, fields });
  const [x, y] = ['x', 'y'].map((name) => ({ name, type: 'int' }));

  it.each([
    ['the record of a union that holds every key', [record('A', x), record('B', x, y)], { x: 1, y: 2 }, '020204'],
    ['a branch named with a hyphen', [record('a-b.A', x), record('a-b.B', x)], { 'a-b.B': { x: 1 } }, '0202'],
    ['the entries of a Map', { type: 'map', values: 'int' }, new Map([['a', 1]]), '0202610200'],
    ['bytes within a default', record('A', { name: 'b', type: ['bytes', 'null'], default: 'ÿ' }), {}, '0002ff'],
  ])('writes %s', async (_, schema, value, hex) => {
    expect((await avroTypeOf(schema)).encode(value).toString('hex')).toBe(hex);
  });

  const counts = { type: 'map', values: 'int' };

  it.each([new Date(0), new Set([1]), Buffer.of(1), new Map([[{}, 1]])])(
    'refuses %o as a map or a record',
    async (value) => {
      for (const schema of [counts, ['null', 'string', counts], record('A', { ...x, default: 0 })]) {
        const { encode } = await avroTypeOf(schema);
        expect(() => encode(value)).toThrow(/invalid/);
      }
    },
  );

  it('writes bytes as bytes, though a map comes first in their union', async () => {
    expect((await avroTypeOf([counts, 'bytes'])).encode(Buffer.of(7)).toString('hex')).toBe('020207');
  });

  it('looks once at what lies within unions', async () => {
    let looks = 0;
    let value: object = {
      get int() {
        return ++looks;
      },
    };
    for (let depth = 0; depth < 10; depth++) value = { Node: { next: value } };
    (await avroTypeOf(['int', record('Node', { name: 'next', type: ['int', 'Node'] })])).encode(value);
    expect(looks).toBe(1);
  });

  it.each([
    { type: 'bytes', logicalType: 'decimal', precision: 4, scale: -2 },
    { type: 'fixed', name: 'F', size: 2, logicalType: 'duration' },
    { type: 'fixed', name: 'F', size: 2, logicalType: 'uuid' },
  ])('ignores a $logicalType that is not valid', async (schema) => {
    const { type, encode } = await avroTypeOf(schema, { logicalTypes: true });
    expect(type.fromBuffer(encode(Buffer.of(4, 210)))).toEqual(Buffer.of(4, 210));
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
