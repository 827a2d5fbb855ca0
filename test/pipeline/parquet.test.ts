// DuckDB is the independent writer and reader.
import { readdirSync } from 'node:fs';
import fc from 'fast-check';
import { ByteWriter, ParquetWriter } from 'hyparquet-writer';
import { describe, expect, it } from 'vitest';
import { parquetEncoder } from '../../src/pipeline/files/parquet-encoder.ts';
import { decimalOf, isoOf, ticksOf, unscaledOf } from '../../src/pipeline/formats/exact.ts';
import { inferType } from '../../src/pipeline/formats/parquet-types.ts';
import { fromFiles, fromItems, toFiles } from '../../src/pipeline/index.ts';
import { folderWith } from '../support/folder.ts';
import { duck } from './duckdb.ts';
import { itemsOf, refusalOf } from './files-suite.ts';

const integers = (bits: bigint, name: string) => {
  const value = (n: bigint) => (Number.isSafeInteger(Number(n)) ? Number(n) : n);
  const ends = (...all: bigint[]) => all.map((n) => [`'${n}'`, value(n)]);
  return [
    [name, `int${bits}`, ends(-(2n ** (bits - 1n)), 0n, 2n ** (bits - 1n) - 1n)],
    [`U${name}`, `uint${bits}`, ends(0n, 2n ** (bits - 1n), 2n ** bits - 1n)],
  ];
};
const texts = (...all: string[]) => all.map((text) => [`'${text}'`, text]);

/** DuckDB's type, ours, and values as each writes them. Timestamps are read as strings. */
const TYPES: any[] = [
  [
    'BOOLEAN',
    'boolean',
    [
      ['true', true],
      ['false', false],
    ],
  ],
  ...integers(8n, 'TINYINT'),
  ...integers(16n, 'SMALLINT'),
  ...integers(32n, 'INTEGER'),
  ...integers(64n, 'BIGINT'),
  [
    'FLOAT',
    'float',
    [
      ["'3.4028235e38'", 3.4028234663852886e38],
      ["'1e-45'", 2 ** -149],
      ["'-inf'", -Infinity],
      ["'nan'", NaN],
    ],
  ],
  [
    'DOUBLE',
    'double',
    [
      ["'1.7976931348623157e308'", Number.MAX_VALUE],
      ["'5e-324'", 5e-324],
      ["'inf'", Infinity],
      ["'nan'", NaN],
    ],
  ],
  [
    'DECIMAL(4,2)',
    'decimal(4,2)',
    [
      ["'99.99'", 99.99],
      ["'-99.99'", -99.99],
      ["'0.1'", 0.1],
    ],
  ],
  [
    'DECIMAL(9,9)',
    'decimal(9,9)',
    [
      ["'-0.999999999'", -0.999999999],
      ["'0.000000001'", 1e-9],
    ],
  ],
  [
    'DECIMAL(18,0)',
    'decimal(18,0)',
    [
      ["'123456789012345678'", 123456789012345678n],
      ["'-999999999999999999'", -999999999999999999n],
      ['7', 7],
    ],
  ],
  [
    'DECIMAL(38,18)',
    'decimal(38,18)',
    [
      ["'591.63'", 591.63],
      ["'0.000000000000000001'", 1e-18],
      ...texts('-99999999999999999999.999999999999999999', '0.123456789012345678'),
    ],
  ],
  [
    'DECIMAL(38,0)',
    'decimal(38,0)',
    [
      [`'${10n ** 38n - 1n}'`, 10n ** 38n - 1n],
      [`'${1n - 10n ** 38n}'`, 1n - 10n ** 38n],
    ],
  ],
  ['VARCHAR', 'string', texts('', 'Zoë 🐿', '\ufeffmarked')],
  [
    'BLOB',
    'bytes',
    [
      ["'\\xFF\\x00'", Buffer.from([255, 0])],
      ["'text'", 'text'],
    ],
  ],
  ['UUID', 'uuid', texts('00000000-0000-0000-0000-000000000001', 'ffffffff-ffff-ffff-ffff-ffffffffffff')],
  [
    'JSON',
    'json',
    [
      [`'{"a":[1,null]}'`, { a: [1, null] }],
      [`'"s"'`, 's'],
    ],
  ],
  [
    'DATE',
    'date',
    [
      ["'1969-12-31'", new Date('1969-12-31')],
      ["'5881580-07-10'", '+5881580-07-10T00:00:00.000Z'],
      ["'5877642-06-25 (BC)'", '-5877641-06-25T00:00:00.000Z'],
    ],
  ],
  [
    'TIME',
    'time(us)',
    [
      ["'00:00:00'", 0],
      ["'23:59:59.999999'", 86_399_999_999],
    ],
  ],
  ['TIME_NS', 'time(ns)', [["'23:59:59.999999999'", 86_399_999_999_999]]],
  ['TIMESTAMP_MS', 'timestamp(ms)', texts('0001-01-01T00:00:00.000Z', '9999-12-31T23:59:59.999Z')],
  [
    'TIMESTAMP',
    'timestamp(us)',
    [
      ...texts('1969-12-31T23:59:59.999999Z'),
      ["'294247-01-10 04:00:54.775806'", '+294247-01-10T04:00:54.775806Z'],
      ["'290309-12-22 (BC) 00:00:00'", '-290308-12-22T00:00:00.000000Z'],
    ],
  ],
  ['TIMESTAMPTZ', 'timestamp(us)', [["'2024-02-29 12:00:00.000001+02'", '2024-02-29T10:00:00.000001Z']]],
  ['TIMESTAMP_NS', 'timestamp(ns)', texts('1677-09-22T00:00:00.000000001Z', '2262-04-11T23:47:16.854775806Z')],
  [
    'INTERVAL',
    'interval',
    [["'999 years 2147483647 days 1.001 seconds'", { months: 11_988, days: 2_147_483_647, milliseconds: 1001 }]],
  ],
  [
    'DECIMAL(20,1)[][]',
    [['decimal(20,1)']],
    [
      ['[]', []],
      ['[[], NULL, [NULL, 0.1]]', [[], null, [null, 0.1]]],
    ],
  ],
  [
    'STRUCT("a.b" INT, a STRUCT(b INT[]))',
    { 'a.b': 'int32', a: { b: ['int32'] } },
    [
      ["{'a.b': 1, a: {b: [2]}}", { 'a.b': 1, a: { b: [2] } }],
      ["{'a.b': NULL, a: NULL}", { 'a.b': null, a: null }],
    ],
  ],
  ['STRUCT(n INT)[]', [{ n: 'int32' }], [['[{n: 1}, NULL, {n: NULL}]', [{ n: 1 }, null, { n: null }]]]],
  [
    'MAP(INT, VARCHAR[])',
    new Map([['int32', ['string']]]),
    [
      ["MAP {1: ['a'], 2: NULL}", { 1: ['a'], 2: null }],
      ['MAP {}', {}],
    ],
  ],
  ['MAP(DATE, INT)', new Map([['date', 'int32']]), [["MAP {'2020-01-01': 1}", new Map([[new Date('2020-01-01'), 1]])]]],
];

const read = (path, options = {}) => itemsOf(() => fromFiles(path, { format: 'parquet', ...options }));
const write =
  (dir, items, options = {}) =>
  () =>
    fromItems(items)
      .setLocalParallelism(1)
      .writeTo(toFiles(dir, { format: 'parquet', ...options }));

describe.each(TYPES)('%s', (theirs, ours, values) => {
  // Repeats bring dictionaries into play.
  const all = Array.from({ length: 30 }, () => [...values, ['NULL', null]]).flat();
  const table = `(VALUES ${all.map(([sql], i) => `(${i}, CAST(${sql} AS ${theirs}))`).join()}) AS t(i, v)`;
  const rows = all.map(([, v], i) => ({ i, v }));

  it.each(['V1', 'V2'])('reads as DuckDB wrote it, in %s', async (version) => {
    const file = `${folderWith()}/a.parquet`;
    await duck(`COPY (FROM ${table}) TO '${file}' (PARQUET_VERSION ${version})`);
    expect(await read(file, { timestamps: 'string' })).toEqual(rows);
  });

  it('is written as DuckDB reads it', async () => {
    const dir = folderWith();
    await itemsOf(write(dir, rows, { types: { v: ours } }));
    // Ours are marked as UTC, except in nanoseconds, so times are compared as numbers.
    const v = theirs.startsWith('TIMESTAMP') ? `epoch_${theirs.endsWith('NS') ? 'ns' : 'us'}(v)` : 'v';
    const shown = (from) => duck(`SELECT typeof(${v}) AS type, ${v}::VARCHAR AS v FROM ${from} ORDER BY i`);
    expect(await shown(`'${dir}/*.parquet'`)).toEqual(await shown(table));
    expect(await read(dir, { timestamps: 'string' })).toEqual(rows);
  });
});

it('gives a timestamp as a Date by default, rounded down', async () => {
  const file = `${folderWith()}/a.parquet`;
  await duck(`COPY (SELECT TIMESTAMP '1969-12-31 23:59:59.9995' AS at) TO '${file}'`);
  expect(await read(file)).toEqual([{ at: new Date(-1) }]);
});

it('turns any decimal and any time into a value and back', () => {
  const int64 = fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n);
  const small = fc.bigInt(-(10n ** 17n), 10n ** 17n).map((n) => n / 10n ** (n % 17n < 0n ? 0n : n % 17n));
  fc.assert(
    fc.property(fc.oneof(int64, small), fc.nat(38), (n, scale) => unscaledOf(decimalOf(n, scale), scale) === n),
    { numRuns: 5000 },
  );
  fc.assert(fc.property(int64, fc.constantFrom('ms', 'us', 'ns'), (n, unit) => ticksOf(isoOf(n, unit), unit) === n));
});

describe('a list in an older form', () => {
  const int = (name, repetition_type = 'REQUIRED') => ({ name, type: 'INT32', repetition_type });
  const group = (name, num_children) => ({ name, num_children, repetition_type: 'REPEATED' });

  /** The levels of a list of pairs, under the schema of an older writer. */
  function fileOf(inner, fields: string[]) {
    const bytes = new ByteWriter();
    const list = { name: 'v', repetition_type: 'OPTIONAL', num_children: 1, converted_type: 'LIST' };
    const element = { name: 'element', repetition_type: 'REQUIRED', num_children: fields.length };
    const root = { name: 'root', num_children: 1 };
    const writer = new ParquetWriter({
      writer: bytes,
      schema: [root, list, group('list', 1), element, ...fields.map((name) => int(name))],
    });
    const item = (n) => Object.fromEntries(fields.map((name) => [name, n]));
    void writer.write({ columnData: [{ name: 'v', data: [[item(1), item(2)], [], null] }] });
    writer.schema = [root, list, ...inner];
    writer.row_groups[0].columns.forEach(
      ({ meta_data }, i) =>
        (meta_data.path_in_schema = ['v', inner[0].name, ...(inner[i + 1] ? [inner[i + 1].name] : [])]),
    );
    void writer.finish();
    return Buffer.from(bytes.getBuffer());
  }

  it.each([
    ['a repeated value', [int('element', 'REPEATED')], ['a'], (n) => n],
    ['a group of several fields', [group('element', 2), int('a'), int('b')], ['a', 'b'], (n) => ({ a: n, b: n })],
    ['a group named array', [group('array', 1), int('a')], ['a'], (n) => ({ a: n })],
    ['a group named as a tuple', [group('v_tuple', 1), int('a')], ['a'], (n) => ({ a: n })],
    ['three levels under other names', [group('bag', 1), int('array_element')], ['a'], (n) => n],
  ])('has the right shape: %s', async (_, inner, fields, item) => {
    const rows = await read(folderWith({ a: fileOf(inner, fields) }));
    expect(rows).toEqual([{ v: [item(1), item(2)] }, { v: [] }, { v: null }]);
  });
});

describe('writing', () => {
  it('infers the types of plain values', async () => {
    const dir = folderWith();
    const rows = [
      {
        n: 1,
        id: 2n ** 60n,
        at: new Date(5),
        tags: ['a'],
        who: { name: 'Zoë' },
        raw: Buffer.from([255]),
        any: 1,
        none: null,
      },
      { n: 0.5, id: 1, at: null, tags: [], who: null, raw: null, any: 'one', none: null },
    ];
    await itemsOf(write(dir, rows));
    expect(await read(dir)).toEqual(rows);
    expect((await duck(`DESCRIBE FROM '${dir}/*.parquet'`)).map(({ column_type }) => column_type).join()).toBe(
      'DOUBLE,BIGINT,TIMESTAMP WITH TIME ZONE,VARCHAR[],STRUCT("name" VARCHAR),BLOB,JSON,VARCHAR',
    );
  });

  it('fills several row groups, and replaces them with an empty part', async () => {
    const dir = folderWith();
    const pairs = Array.from({ length: 250_000 }, (_, n) => [n, `row ${n}`]);
    await itemsOf(write(dir, pairs, { columns: ['n', 'text'] }));
    expect(
      await duck(
        `SELECT count(DISTINCT text)::INT AS rows, sum(n) AS sum FROM '${dir}/*.parquet' WHERE text = 'row ' || n::INT`,
      ),
    ).toEqual([{ rows: 250_000, sum: 125_000 * 249_999 }]);
    await itemsOf(write(dir, [], { types: { n: 'int8' } }));
    expect([readdirSync(dir), await duck(`FROM '${dir}/*.parquet'`), await read(dir)]).toEqual([
      ['part-00000.drey.parquet'],
      [],
      [],
    ]);
  });

  it.each([
    ['int8', 128],
    ['uint64', -1],
    ['double', 2n ** 60n + 1n],
    ['decimal(4,2)', 0.001],
    ['decimal(4,2)', 100],
    ['timestamp(ms)', '2024-01-01T00:00:00.0001Z'],
    ['timestamp(ns)', new Date('3000-01-01')],
    ['date', '2023-02-29'],
    [{ a: 'string' }, { b: 'x' }],
  ])('refuses what %j would change: %s', async (type, v) => {
    expect(await refusalOf(write(folderWith(), [{ v }], { types: { v: type } }))).toMatch(/"v" that does not fit/);
  });

  it('writes what toJSON gives', async () => {
    const dir = folderWith();
    await itemsOf(write(dir, [{ links: [new URL('http://a/b')] }]));
    expect(await read(dir)).toEqual([{ links: ['http://a/b'] }]);
  });

  it('holds no more of a buffer than a row shows', async () => {
    const [encoder, block] = [await parquetEncoder({}), Buffer.alloc(2 ** 20)];
    const before = process.memoryUsage().arrayBuffers;
    for (let at = 0; at < 100; at++) encoder.add({ raw: [block.subarray(at, at + 1)] });
    expect(process.memoryUsage().arrayBuffers - before).toBeLessThan(10 * block.length);
  });

  it('keeps -0 apart from 0 among values that repeat', async () => {
    const rows = Array.from({ length: 100 }, (_, n) => (n % 2 ? -0 : 0)).map((zero) => ({
      double: zero,
      float: zero,
      nested: { list: [zero], text: 'a', flag: true },
    }));
    const encoder = await parquetEncoder({ types: { float: 'float' } });
    for (const row of rows) encoder.add(row);
    const dir = folderWith({ 'a.parquet': encoder.take(true) });
    expect(await duck(`SELECT "double", "float", nested FROM '${dir}/a.parquet'`)).toEqual(rows);
  });

  it('bounds the empty cells of rows whose keys are data', async () => {
    const encoder = await parquetEncoder({});
    let rows = 0;
    while (!encoder.add({ [`key ${rows++}`]: 1 }));
    expect(rows).toBeLessThan(5000);
    const nested = Array.from({ length: 2500 }, (_, n) => ({ [n % 50]: { [Math.floor(n / 50)]: 1 } }));
    expect(inferType(nested)).toBe('json');
  });

  it('refuses an unknown type at once', () => {
    expect(() => toFiles('out', { format: 'parquet', types: { v: ['integer'] } })).toThrow(/type of "v\.\[\]"/);
  });
});

it('adds the columns of partition folders', async () => {
  const dir = `${folderWith()}/t`;
  await duck(
    `COPY (FROM (VALUES ('a/b é', 2024, 1), (NULL, 2025, 2)) AS t(city, year, n)) TO '${dir}' (FORMAT parquet, PARTITION_BY (year, city))`,
  );
  expect(await read(dir, { partitionColumns: true, columns: ['n', 'city'] })).toEqual([
    { n: 1, year: '2024', city: 'a/b é' },
    { n: 2, year: '2025', city: null },
  ]);
  expect(await read(dir, { partitionColumns: true, columns: ['year'] })).toHaveLength(2);
});
