import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { gzipSync } from 'node:zlib';
import { parse } from 'csv-parse/sync';
import fc from 'fast-check';
import iconv from 'iconv-lite';
import { describe, expect, test } from 'vitest';
import { isFatalError } from '../../src/core/errors.ts';
import { textFormat } from '../../src/pipeline/formats/text/index.ts';

async function read(kind, content, options = {}, splitBytes = 0) {
  const bytes = Buffer.from(content);
  const step = bytes.length < 1000 ? 7 : 50_001;
  const file = {
    name: 'f',
    size: bytes.length,
    async *read(from = 0, to = bytes.length) {
      for (let at = from; at < to; at += step) yield bytes.subarray(at, Math.min(at + step, to));
    },
  };
  const format = textFormat(kind, options);
  const parts = splitBytes ? JSON.parse(JSON.stringify(await format.split(file, splitBytes))) : [undefined];
  const batches = [];
  for (const part of parts) for await (const batch of format.read(file, part)) batches.push(batch);
  if (splitBytes > 1000) expect(parts.length).toBeGreaterThan(1);
  return batches.flat();
}

async function expectAtEverySize(kind, content, expected, options = {}) {
  for (let size = 0; size <= Buffer.from(content).length; size++)
    expect(await read(kind, content, options, size), `split size ${size}`).toEqual(expected);
}

async function refusal(...args: Parameters<typeof read>) {
  const error = await read(...args).catch((thrown) => thrown);
  expect(isFatalError(error)).toBe(true);
  return error.message;
}

test('the public CSV files give their rows at every split size', async ({ skip }) => {
  const dir = '../shared/formats/csv';
  if (!existsSync(dir)) skip(`The public test files are not in ${dir}.`);
  const names = readdirSync(dir).filter((name) => name.endsWith('.csv'));
  expect(names).toHaveLength(11);
  for (const name of names) {
    const rows = JSON.parse(readFileSync(`${dir}/${name.replace(/csv$/, 'json')}`, 'utf8'));
    await expectAtEverySize('csv', readFileSync(`${dir}/${name}`), rows);
  }
});

test('random CSV gives the rows that csv-parse does', async () => {
  const cell = fc.string({ unit: fc.constantFrom('a', 'é', '😀', 'ਊ', '"', ',', ';', ' ', '\n', '\r'), maxLength: 5 });
  const row = fc.tuple(fc.tuple(cell, cell, cell), fc.constantFrom('\n', '\r\n', '\r'), fc.boolean());
  const encodings = fc.constantFrom('utf-8', 'utf-16le', 'utf-16be');
  const property = fc.asyncProperty(fc.array(row), encodings, fc.nat(60), async (rows, encoding, size) => {
    const lines = rows.map(
      ([cells, end, always]) =>
        cells.map((c) => (always || /[",\r\n]/.test(c) ? `"${c.replaceAll('"', '""')}"` : c)).join(',') + end,
    );
    const text = `x,y,z\n${lines.join('')}`;
    const expected = parse(text, {
      columns: true,
      record_delimiter: ['\r\n', '\n', '\r'],
      skip_records_with_empty_values: true,
    });
    expect(await read('csv', iconv.encode(text, encoding), {}, size)).toEqual(expected);
  });
  await fc.assert(property, { seed: 9, numRuns: 500 });
});

describe('CSV as people save it', () => {
  const clean = 'name,price\nZoë €,1\n5" nail,2\n';
  const rows = [
    { name: 'Zoë €', price: '1' },
    { name: '5" nail', price: '2' },
  ];
  test.each([
    ...['utf-8', 'utf-16le', 'utf-16be'].map((name) => [name, iconv.encode(clean, name, { addBOM: true })]),
    ['Windows-1252', iconv.encode(clean, 'windows-1252')],
    ['tabs', clean.replaceAll(',', '\t')],
    ['sep=', `sep=:\r\n${clean.replaceAll(',', ':')}`],
    ['a title and semicolons', `Prices, net\n${clean.replaceAll(',', ';')}`],
    ['a padded title', `Prices,\n,\n${clean}`],
    ['blank rows and mixed ends', '\nname,price\r,\r\nZoë €,1\n \n5" nail,2'],
    ['a space after each comma', 'name, "price"\nZoë €, "1"\n5" nail, 2'],
    ['padded rows', clean.replaceAll('\n', ',,\n')],
    ['gzip in two members', Buffer.concat([gzipSync(clean.slice(0, 9)), gzipSync(clean.slice(9))])],
  ])('%s', (_, content) => expectAtEverySize('csv', content, rows));

  test('odd header names lose no cell', async () => {
    expect(JSON.stringify(await read('csv', '__proto__,a,,a,a_2\n1,2,3,4,5'))).toBe(
      '[{"__proto__":"1","a":"2","column3":"3","a_3":"4","a_2":"5"}]',
    );
  });

  test('an ambiguity names the option that settles it', async () => {
    expect(await refusal('csv', 'a,b;c\n1,2;3')).toMatch(/"," or ";". Set delimiter/);
    expect(await read('csv', 'a,b;c\n1,2;3', { delimiter: ';' })).toEqual([{ 'a,b': '1,2', c: '3' }]);
    expect(await refusal('csv', 'name\nLee,Al\nWu,Bo')).toMatch(/title or the header. Set skipLines/);
    expect(await read('csv', 'name\nLee,Al\nWu,Bo', { skipLines: 1 })).toEqual([{ Lee: 'Wu', Al: 'Bo' }]);
    expect(await refusal('csv', 'Who,,Sum\nid,name,net\n1,Al,2')).toMatch(/two rows. Set skipLines/);
    await expectAtEverySize('csv', 'a, b\n1, "x\n,"\n2, y', [
      { a: '1', b: 'x\n,' },
      { a: '2', b: 'y' },
    ]);
    await expectAtEverySize('csv', '1,2', [{ a: '1', b: '2' }], { header: ['a', 'b'] });
    await expectAtEverySize('csv', '1,2', [{ column1: '1', column2: '2' }], { header: false });
  });
});

test.each(['utf-8', 'utf-16be'])('lines, text and JSON Lines in %s', async (encoding) => {
  const bytes = iconv.encode('"é"\r\n\r\nnull\r[1]\n2', encoding, { addBOM: true });
  await expectAtEverySize('lines', bytes, ['"é"', '', 'null', '[1]', '2']);
  await expectAtEverySize('json', bytes, ['é', null, [1], 2]);
  await expectAtEverySize('text', bytes, ['"é"\n\nnull\n[1]\n2']);
  for (const kind of ['lines', 'json', 'csv']) expect(await read(kind, '')).toEqual([]);
});

test('a bad record names its true line, in any split', async () => {
  const good = `a,b\r\n${'1,"some\r\nlonger text"\r\n'.repeat(60_000)}`;
  expect(await read('csv', good, {}, 300_000)).toHaveLength(60_000);
  expect(await read('lines', good, {}, 300_000)).toHaveLength(120_001);
  const message = 'f, line 120002: 3 fields, but the header has 2.';
  expect(await refusal('csv', `${good}1,2,3`, {}, 300_000)).toBe(message);
  expect(await refusal('csv', gzipSync(`${good}1,2,3`))).toBe(message);
  for (const kind of ['csv', 'text'])
    expect(await refusal(kind, Buffer.from(`${good}1,é\n`, 'latin1'))).toMatch(
      /line 120002: .* not UTF-8. Set encoding/,
    );
  expect(await refusal('csv', 'a,b\n1,2\n3,"4\n', {}, 1)).toMatch(/line 3: .* never closed/);
  expect(await refusal('json', '\ufeff{\n}', {}, 1)).toMatch(/line 1: not valid JSON/);
  expect(await refusal('lines', gzipSync(good).subarray(0, 99))).toMatch(/gzip data is damaged/);
});

test('what is past a limit is refused with the way out', async () => {
  const long = Buffer.alloc(65 * 2 ** 20, 'x').fill('a,b\n1,"', 0, 7);
  expect(await refusal('csv', long, {}, 2 ** 20)).toMatch(/line 2: .* 16 MiB. Look for a quote/);
  expect(await refusal('lines', long, {}, 2 ** 20)).toMatch(/line 2: .* 16 MiB. Break/);
  expect(await refusal('text', long)).toMatch(/64 MiB .* 'lines'/);
});
