import { existsSync, readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { fromFiles, fromItems, toFiles } from 'drey/pipeline';
import { describe, expect, it, vi } from 'vitest';
import { Random } from '../../../sim/world/random.ts';
import { Database } from '../../../src/pipeline/sql/database.ts';
import { mappingOf } from '../../../src/pipeline/sql/mapping.ts';
import { scanSplit } from '../../../src/pipeline/sql/scan.ts';
import { folderWith } from '../../support/folder.ts';
import { ROOT } from '../../tasks/types/tsc.ts';
import { duck } from '../duckdb.ts';
import { itemsOf } from '../files-suite.ts';
import { avroFile } from './avro-file.ts';
import { mapping, refusalOf, rowsOf } from './run.ts';

const fetched = vi.hoisted(() => ({ bytes: 0 }));
vi.mock('../../../src/pipeline/files/stores/local.ts', async (original) => {
  const { localStore } = await original<any>();
  const counting = (store) => ({
    ...store,
    read: (file, from, to) => ((fetched.bytes += to - from), store.read(file, from, to)),
  });
  return { localStore: (root) => counting(localStore(root)) };
});

const all = (files, format, options = {}, head = 't') =>
  `${mapping(head, folderWith(files), format, options)} SELECT * FROM t`;

describe('CSV', () => {
  const table = 'id,name\n1,"Zoë, ""Z"""\n2,Al\n';
  it.each([
    ['UTF-16', Buffer.from(`\ufeff${table}`, 'utf16le')],
    ['Windows-1252', Buffer.from(table, 'latin1')],
    ['a mark, CRLF and semicolons', '\ufeffid;name\r\n1;"Zoë, ""Z"""\r\n2;Al'],
    ['a title, blank rows and padding', 'Our people,\n\nid,name,,\n1,"Zoë, ""Z""",,\n,,,\n\n2,Al,,\n'],
    ['spaces after commas, and CR', 'id, name\r1, "Zoë, ""Z"""\r2, Al\r'],
    ['gzip', gzipSync(table)],
  ])('reads %s', async (_, contents) => {
    expect(await rowsOf(all({ a: contents }, 'csv'))).toEqual([
      { id: 1, name: 'Zoë, "Z"' },
      { id: 2, name: 'Al' },
    ]);
  });

  it('gives the rows that fromFiles does, or fails as it does, whatever the bytes', async () => {
    const [random, files] = [new Random(1), {}];
    const odd = [
      '',
      ' ',
      '\t',
      '"',
      '""',
      ' "',
      '" ',
      '\n',
      '\r\n',
      '\r',
      ',',
      '\ufeff',
      '\u00a0',
      '#',
      '\\',
      '\0',
      'é',
      'x',
    ];
    const noise = () => (random.chance(0.12) ? random.pick(odd) + random.pick(odd) : '');
    const cell = () => noise() + random.pick(['a', '', '"b,\n""c"', '""']) + noise();
    for (let i = 0; i < Number(process.env.DREY_TEST_CSV_CASES ?? 400); i++) {
      const [names, end] = [random.pick([['a'], ['a', 'b']]), random.pick(['\n', '\r\n'])];
      files[i] =
        [names.join(), ...Array.from({ length: random.integer(1, 3) }, () => names.map(cell).join())].join(end) +
        random.pick(['', end]);
    }
    const options = { path: folderWith(files), format: 'csv', delimiter: ',', skipLines: 0, encoding: 'utf-8' };
    const mapped = mappingOf('t', 't', new Map(Object.entries(options)), []);
    const database = await Database.open([], new AbortController().signal);
    const outcomeOf = async (batches) => {
      const rows = [];
      try {
        for await (const batch of batches) rows.push(...batch);
        return rows;
      } catch (error) {
        return error.message;
      }
    };
    for (const file of await mapped.files.list()) {
      const names = random.pick([['a'], ['b'], ['a', 'b'], []]);
      const scan = {
        columns: names.map((name) => ({ name, field: name, type: 'VARCHAR' })),
        fields: new Set(['a', 'b']),
        isWhole: false,
      };
      const ours = await outcomeOf(mapped.reader.format.read(mapped.files.sourceOf(file)));
      const expected =
        typeof ours === 'string'
          ? ours
          : ours.map((row) => [1, ...names.map((name) => (row[name] ? `>${row[name]}` : null))]);
      const query = () => database.rows(`SELECT ${[1, ...names.map((name) => `'>' || ${name}`)].join()} FROM t`);
      expect
        .soft(
          await outcomeOf(scanSplit(database, mapped, scan, [{ file }], query)),
          JSON.stringify([files[file.name], names]),
        )
        .toEqual(expected);
    }
    database.close();
  });

  it('infers types that change no value', async () => {
    const a =
      'zip,big,price,ok,day,at,odd,A,a\n007,12345678901234567890,1,TRUE,2024-02-29,2024-01-01T10:00:00+02:00,2024-02-30,x,y\n12, 5,2.5,,,2024-01-02,,,\n';
    expect(await rowsOf(all({ a }, 'csv'))).toEqual([
      {
        zip: '007',
        big: 12345678901234567890n,
        price: 1,
        ok: true,
        day: new Date('2024-02-29'),
        at: new Date('2024-01-01T08:00Z'),
        odd: '2024-02-30',
        A: 'x',
        a_2: 'y',
      },
      { zip: '12', big: 5, price: 2.5, ok: null, day: null, at: new Date('2024-01-02'), odd: null, A: null, a_2: null },
    ]);
  });

  it('matches columns by name in each file, and adds those of folders', async () => {
    const files = {
      'y=2023/a.csv': 'N,s\n1,x\n',
      'y=2024/a.csv': 's,n\ny,2\n',
      'y=__HIVE_DEFAULT_PARTITION__/a.csv': 'n\n3\n',
    };
    expect(
      await rowsOf(
        all(files, 'csv', { partitionColumns: true }, 't (n INT, "the text" VARCHAR EXTERNAL NAME s, y INT)'),
      ),
    ).toEqual([
      { n: 1, 'the text': 'x', y: 2023 },
      { n: 2, 'the text': 'y', y: 2024 },
      { n: 3, 'the text': null, y: null },
    ]);
  });

  it('takes names that differ in case for one column, unless a file has both', async () => {
    expect(await rowsOf(all({ a: 'Id,y\n1,1\n', b: 'id,y\n2,1\n' }, 'csv'))).toEqual([
      { Id: 1, y: 1 },
      { Id: 2, y: 1 },
    ]);
    const both = mapping('t', folderWith({ a: 'Id,id\n1,9\n1,10\n', b: 'Id,y\n11,1\n' }), 'csv');
    expect(await rowsOf(`${both} SELECT max(id_2) AS n FROM t`)).toEqual([{ n: 10 }]);
  });

  it('samples on while a column has had no value', async () => {
    const mapped = mapping('t', folderWith({ a: `a,b\n${'1,\n'.repeat(30_000)}1,9\n1,10\n` }), 'csv');
    expect(await rowsOf(`${mapped} SELECT max(b) AS b FROM t`)).toEqual([{ b: 10 }]);
  });

  it('refuses a file with none of the columns', async () => {
    const mapped = mapping('t (id INT, n INT)', folderWith({ a: 'id,n\n1,1\n', b: '1,100\n2,100\n' }), 'csv');
    expect(await refusalOf(`${mapped} SELECT count(*) FROM t`)).toContain("/b has none of the mapping's columns");
  });

  it('takes the declared columns for a file with no header', async () => {
    expect(
      await rowsOf(all({ a: '1\tx\n' }, 'csv', { header: false, delimiter: '\\t' }, 't (n INT, s VARCHAR)')),
    ).toEqual([{ n: 1, s: 'x' }]);
  });

  it('takes a file that cannot be split in pieces, and counts its lines through them', async () => {
    const rows = `1,"${'x'.repeat(5000)}\ny"\n`.repeat(11_000);
    const query = (text) =>
      `${mapping('t', folderWith({ a: gzipSync(text, { level: 1 }) }), 'csv')} SELECT sum(n) AS n FROM t`;
    expect(await rowsOf(query(`n,s\n${rows}`))).toEqual([{ n: 11_000 }]);
    expect(await refusalOf(query(`n,s\n${rows}z,z\n`))).toContain('a, line 22002: "z"');
  });
});

describe('a value that does not fit', () => {
  it.each([
    ['INT', '1.5'],
    ['INT', '0x10'],
    ['TINYINT', '300'],
    ['DECIMAL(10,2)', '1.234'],
    ['DECIMAL(10,2)', '1e-3'],
    ['DOUBLE', '1e999'],
    ['DATE', '2024-01-01 10:00:00'],
    ['TIMESTAMP', '2024-01-01 10:00:00.1234567'],
    ['BOOLEAN', 'perhaps'],
    ['DOUBLE', '9007199254740993'],
    ['REAL', '16777217'],
    ['TIME', '10:00:00+02'],
    ['BIGNUM', '1.5'],
    ['DATE', '15/01/24'],
  ])('is refused as %s: %s', async (type, value) => {
    const message = await refusalOf(all({ 'a.csv': `k,v\n1,\n\n2,${value}\n` }, 'csv', {}, `t (v ${type})`));
    expect(message).toContain(`a.csv, line 4: "${value}" does not fit the column "v"`);
  });

  it('may be spelt in any exact way', async () => {
    const a = 'i,d,day\n007,1.500,2024-01-01 00:00:00\n 1e3 ,+2.,2024/01/02\n5.0, ,\n';
    expect((await rowsOf(all({ a }, 'csv', {}, 't (i INT, d DECIMAL(4,1), day DATE)'))).map(Object.values)).toEqual([
      [7, 1.5, new Date('2024-01-01')],
      [1000, 2, new Date('2024-01-02')],
      [5, null, null],
    ]);
  });

  it('may be a time with an offset, or a whole number as a double prints', async () => {
    const a = `a,b,c,f\n${Array(3).fill('2020-01-01 10:00:00+02:00').join()},123456789012345670000\n\t,,,1152921504606846976\n`;
    const rows = await rowsOf(all({ a }, 'csv', {}, 't (a TIMESTAMP_S, b TIMESTAMP_MS, c TIMESTAMP_NS, f DOUBLE)'));
    expect(rows.map(Object.values)).toEqual([
      [...Array(3).fill(new Date('2020-01-01T08:00Z')), 1.2345678901234567e20],
      [null, null, null, 2 ** 60],
    ]);
  });

  const [csv, json] = [`n,s\n${'1,"a\nb"\n'.repeat(12_000)}`, '{"n":1,"s":"a"}\n'.repeat(12_000)];
  it.each([
    [
      'csv',
      `${csv}2.5,a\n`,
      'line 24002: "2.5" does not fit the column "n", whose type is BIGINT, which a sample gave it',
    ],
    ['csv', `${csv}007,a\n`, 'line 24002: "007" does not fit'],
    ['csv', Buffer.from(`\ufeff${csv}x,a\n`, 'utf16le'), 'line 24002: "x" does not fit'],
    ['csv', `${csv}1,a,b\n`, 'line 24002: 3 fields, but the header has 2'],
    ['json-flat', `${json}{"n":"12"}\n`, 'line 12001: "12" does not fit'],
    ['json-flat', `${json}{"s":12}\n`, 'line 12001: 12 does not fit'],
    ['json-flat', `${json}{"n":\n`, 'line 12001: not valid JSON'],
    ['json-flat', `${json}{"n":1,}\n`, 'line 12001: not valid JSON'],
    ['json-flat', `${json}null\n`, 'line 12001: the value is no JSON object'],
    ['json-array', `[\n${json.replaceAll('\n', ',\n')}{"n":1.5}]`, 'line 12002: 1.5 does not fit'],
  ])('past the sample of %s has its line (%#)', async (format, a, message) => {
    const mapped = mapping('t', folderWith({ a }), format, { splitBytes: 30_000 });
    expect(await refusalOf(`${mapped} SELECT sum(n), max(s) FROM t WHERE s IS NULL`)).toContain(`/a, ${message}`);
  });

  it('includes a column that the sample lacked, if all are asked for', async () => {
    const mapped = mapping('t', folderWith({ a: `${json}{"n":1,"late":2}\n` }), 'json-flat');
    expect(await refusalOf(`${mapped} FROM t`)).toContain('a, line 12001: it has a column "late"');
    expect(await rowsOf(`${mapped} SELECT sum(n) AS n FROM t`)).toEqual([{ n: 12_001 }]);
  });

  it('has its row in Parquet, and its record in Avro', async () => {
    const rows = Array.from({ length: 5000 }, (_, i) => ({ v: i === 4321 ? 0.5 : i }));
    const folder = folderWith({ 'a.avro': await avroFile([{ name: 'v', type: 'double' }], rows, 100) });
    await duck(
      `COPY (SELECT if(range = 4321, 0.5, range)::DOUBLE AS v FROM range(5000)) TO '${folder}/a.parquet' (ROW_GROUP_SIZE 2048)`,
    );
    for (const [format, place] of [
      ['parquet', 'row'],
      ['avro', 'record'],
    ]) {
      const mapped = mapping('t (v INT)', `${folder}/a.${format}`, format, { splitBytes: 9000 });
      expect(await refusalOf(`${mapped} SELECT max(v) FROM t`)).toContain(
        `a.${format}, ${place} 4322: "0.5" does not fit`,
      );
    }
  });
});

describe('JSON', () => {
  it.each(['*', 'n, big, nested, "at", bytes, mixed'])('gives back what toFiles wrote, as %s', async (columns) => {
    const folder = folderWith();
    const items = [
      {
        n: 0.1,
        big: 2n ** 63n - 1n,
        nested: { a: [1, null] },
        at: new Date(5),
        bytes: Buffer.from([0, 255]),
        mixed: 'a',
      },
      { n: NaN, big: 1, nested: [], at: null, bytes: null, mixed: 1 },
    ];
    await itemsOf(() => fromItems(items).writeTo(toFiles(folder, { format: 'json' })));
    expect(await rowsOf(`SELECT ${columns} FROM TABLE(JSON_FLAT_FILE(path => ?)) ORDER BY n`, [folder])).toEqual(items);
  });

  it('types nested values, and refuses one that the sample did not foresee', async () => {
    const a = '{"o":{"n":1.4,"s":["bo"]}}\n{"o":{"n":9}}\n{"o":{"n":10}}\n'.repeat(3400);
    const query = (a) =>
      `${mapping('t', folderWith({ a }), 'json-flat')} SELECT max(o.n) AS n, max(o.s[1]) AS s FROM t`;
    expect(await rowsOf(query(a))).toEqual([{ n: 10, s: 'bo' }]);
    for (const late of ['{"n":"x"}', '{"s":[1]}', '{"more":1}', '[]'])
      expect(await refusalOf(query(`${a}{"o":${late}}`))).toContain(`line 10201: ${late} does not fit the column "o"`);
  });

  it('keeps long integers and decimals, and the last of two equal keys', async () => {
    const files = {
      a: '{"n":9007199254740993,"d":591.63}\n',
      c: '{"d":1.123456789012345678}',
      b: '{"n":1,"n":9007199254740995}\r\n',
    };
    for (const [name, rows] of [
      ['a', [{ n: 9007199254740993n, d: 591.63 }]],
      ['b', [{ n: 9007199254740995n, d: null }]],
      ['c', [{ n: null, d: '1.123456789012345678' }]],
    ])
      expect(await rowsOf(all(files, 'json-flat', { glob: name }, 't (n BIGINT, d DECIMAL(38,18))'))).toEqual(rows);
  });
});

it('gives Avro its types', async () => {
  const point = {
    type: 'record',
    name: 'Point',
    fields: [
      { name: 'x', type: 'float' },
      { name: 'raw', type: 'bytes' },
    ],
  };
  const types = {
    at: { type: 'long', logicalType: 'timestamp-micros' },
    day: { type: 'int', logicalType: 'date' },
    price: { type: 'bytes', logicalType: 'decimal', precision: 38, scale: 18 },
    points: { type: 'array', items: point },
    tags: { type: 'map', values: ['null', 'Point'] },
    either: ['int', 'string'],
  };
  const one = { x: 0.5, raw: Buffer.from([255, 92]) };
  const row = {
    at: -1000,
    day: -800_000,
    price: Buffer.from('01234567890123456789', 'hex'),
    points: [one],
    tags: { a: one, b: null },
    either: 3,
  };
  const folder = folderWith({
    a: await avroFile(
      Object.entries(types).map(([name, type]) => ({ name, type })),
      [row],
    ),
  });
  const expected = await itemsOf(() => fromFiles(folder, { format: 'avro', logicalTypes: true }));
  expect(await rowsOf('FROM TABLE(AVRO_FILE(?)) ORDER BY 1', [folder])).toEqual(expected);
  expect(await rowsOf('SELECT points[1].x * 2 AS x FROM AVRO_FILE(?)', [folder])).toEqual([{ x: 1 }]);
});

describe('Parquet', () => {
  it('fetches only the columns that it needs, once, however it is split', async () => {
    const path = join(folderWith(), 'a.parquet');
    await duck(
      `COPY (SELECT range % 7 AS k, md5(range::VARCHAR) || md5('a' || range) AS wide FROM range(60000)) TO '${path}' (ROW_GROUP_SIZE 10240)`,
    );
    fetched.bytes = 0;
    const mapped = mapping('t', path, 'parquet', { splitBytes: 1_000_000 });
    expect(await rowsOf(`${mapped} SELECT count(*) AS n FROM t WHERE k = 3`)).toEqual([{ n: 8571 }]);
    expect(fetched.bytes).toBeGreaterThan(0);
    expect(fetched.bytes).toBeLessThan(statSync(path).size / 5);
  });

  it("widens a column whose type changes between files, and lets one have the name of DuckDB's own", async () => {
    const folder = folderWith();
    await duck(
      `COPY (SELECT 1 AS file_row_number FROM range(5000)) TO '${folder}/a' (FORMAT parquet, ROW_GROUP_SIZE 2048)`,
    );
    await duck(`COPY (SELECT 0.5 AS file_row_number) TO '${folder}/b' (FORMAT parquet)`);
    expect(
      await rowsOf(`${mapping('t', folder, 'parquet', { splitBytes: 20 })} SELECT sum(file_row_number) AS n FROM t`),
    ).toEqual([{ n: 5000.5 }]);
  });

  it('keeps numbers as numbers beside a file that has their nulls as strings', async () => {
    const folder = folderWith();
    await duck(
      `COPY (SELECT NULL::VARCHAR AS v) TO '${folder}/a' (FORMAT parquet); COPY (SELECT unnest([9, 16]) AS v) TO '${folder}/b' (FORMAT parquet)`,
    );
    expect(await rowsOf('SELECT max(v) AS v FROM PARQUET_FILE(?)', [folder])).toEqual([{ v: 16 }]);
  });

  it('refuses a decimal that DuckDB would misread', async () => {
    const folder = folderWith();
    await itemsOf(() =>
      fromItems([{ d: 1.5, n: 1 }]).writeTo(toFiles(folder, { format: 'parquet', types: { d: 'decimal(50,2)' } })),
    );
    expect(await refusalOf('FROM PARQUET_FILE(?)', [folder])).toContain("more than DuckDB's 38 digits");
    expect(await rowsOf('SELECT n FROM PARQUET_FILE(?)', [folder])).toEqual([{ n: 1 }]);
  });

  it('names a damaged file', async () => {
    expect(await refusalOf(all({ 'a.parquet': 'PAR1 and no more' }, 'parquet'))).toMatch(/a\.parquet is damaged/);
  });
});

it.for(['avro', 'parquet', 'csv'] as const)(
  'gives the rows of the public %s files as fromFiles does',
  async (format, { skip }) => {
    const folder = join(ROOT, '../shared/formats', format);
    if (!existsSync(folder)) skip(`${folder} is absent.`);
    for (const glob of readdirSync(folder).filter((name) => name.endsWith(format))) {
      const expected = await itemsOf(() => fromFiles(folder, { format, glob }));
      const rows = await rowsOf(`${mapping('t', folder, format, { glob })} FROM t`);
      const asText = (row) =>
        Object.fromEntries(
          Object.entries<any>(row).map(([key, value]) => [
            key,
            value?.toISOString?.().slice(0, 10) ?? String(value ?? ''),
          ]),
        );
      expect.soft(format === 'csv' ? rows.map(asText) : rows, glob).toEqual(expected);
    }
  },
);
