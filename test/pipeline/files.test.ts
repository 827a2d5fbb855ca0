import { cpSync, readdirSync, readFileSync, symlinkSync } from 'node:fs';
import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { unzipSync } from 'fflate';
import { describe, expect, it } from 'vitest';
import { fromFiles, fromItems, toFiles } from '../../src/pipeline/index.ts';
import { writeArtifact } from '../../src/hosts/serverless/artifact.ts';
import { folderWith } from '../support/folder.ts';
import { ROOT } from '../tasks/types/tsc.ts';
import { itemsOf, refusalOf, run, storeSuite } from './files-suite.ts';

const lines = (count) => Array.from({ length: count }, (_, i) => `line ${i}`);

describe('a local folder', () => storeSuite(() => folderWith()));

describe('fromFiles', () => {
  it.each([
    [{}, ['a.txt', 'b.log']],
    [{ glob: '*.txt', recursive: true }, ['a.txt', 'sub/c.txt']],
    [{ glob: 'sub/*' }, ['sub/c.txt']],
    [{ glob: '{.*,_SUCCESS}' }, ['.hidden', '_SUCCESS']],
    [{ glob: '_tmp/*.txt' }, ['_tmp/d.txt']],
    [{ glob: '*.csv', ignoreFileNotFound: true }, []],
  ])('chooses files by %j', async (options, expected) => {
    const names = ['b.log', 'a.txt', '.hidden', '_SUCCESS', 'sub/c.txt', '_tmp/d.txt'];
    const dir = folderWith(Object.fromEntries(names.map((name) => [name, name])));
    symlinkSync(dir, join(dir, 'sub/loop'), 'junction');
    expect(await itemsOf(() => fromFiles(pathToFileURL(dir).href, options))).toEqual(expected);
  });

  it('splits a large file and packs small ones, in order', async () => {
    const dir = folderWith({ a: 'a', b: 'b', c: lines(100).join('\n'), d: 'd', e: 'e' });
    expect(await run(() => fromFiles(dir, { splitBytes: 400 }))).toMatchObject({
      result: ['a', 'b', ...lines(100), 'd', 'e'],
      tasksCompleted: 1 + (1 + 2 + 1) + 1,
    });
  });

  it('refuses no match, and what it does not know', async () => {
    const dir = folderWith({ 'a.txt': 'a' });
    expect(await refusalOf(() => fromFiles(dir, { glob: '*.csv' }))).toContain(`No file in ${dir} matches "*.csv"`);
    expect(() => fromFiles(dir, { recursve: true } as never)).toThrow('Did you mean "recursive"?');
    expect(() => fromFiles(dir, { format: 'xml' } as never)).toThrow('no format "xml"');
    expect(() => fromFiles('nfs://folder')).toThrow('cannot reach nfs://');
  });
});

describe('toFiles', () => {
  const texts = ['\uFEFFmark', '', ' pad ', 'a,b', 'a;b;c', 'a\tb', '"q"', 'é😀', '-1.5', '#'];
  it.each([
    ['lines', texts],
    ['json', [...texts, 'a\nb', null, 0, { a: [1] }, { big: 2n ** 60n, at: new Date(0) }]],
    ['csv', [...texts, 'a\r\nb\n'].map((text) => ({ 'x;y': text, z: `.${text}` }))],
    ['csv', texts.filter(Boolean).map((only) => ({ only }))],
    ['csv', []],
  ] as const)('writes %s that reads back equal (%#)', async (format, items) => {
    const dir = folderWith();
    await itemsOf(() => fromItems<unknown>(items).writeTo(toFiles(dir, { format })));
    expect(await itemsOf(() => fromFiles(dir, { format }))).toEqual(items);
  });

  it('writes a row of empty cells, which fromFiles skips as blank', async () => {
    const dir = folderWith();
    await itemsOf(() => fromItems([{ a: '' }]).writeTo(toFiles(dir, { format: 'csv' })));
    expect(readFileSync(join(dir, 'part-00000.drey.csv'), 'utf8')).toBe('a\n""\n');
    expect(await itemsOf(() => fromFiles(dir, { format: 'csv' }))).toEqual([]);
  });

  it('keeps formulas as text, and numbers as numbers', async () => {
    const dir = folderWith();
    const write = async (escapeFormulas?: boolean) => {
      const sink = toFiles(dir, { format: 'csv', columns: ['=a', 'b', 'c', 'd', 'e'], escapeFormulas });
      await itemsOf(() => fromItems([['=1+1', '-2+3', '@x', -2, '-2.5']]).writeTo(sink));
      return readFileSync(join(dir, 'part-00000.drey.csv'), 'utf8');
    };
    expect(await write()).toBe("'=a,b,c,d,e\n'=1+1,'-2+3,'@x,-2,-2.5\n");
    expect(await write(false)).toBe('=a,b,c,d,e\n=1+1,-2+3,@x,-2,-2.5\n');
  });

  it.each([
    ['lines', ['a\nb'], 'line end'],
    ['csv', [{ a: 1 }, { a: 1, b: 2 }], '"b", which the first row lacks'],
    ['csv', [['key', 1]], 'names in columns'],
  ] as const)('refuses what %s would lose, and keeps the earlier run (%#)', async (format, items, message) => {
    const dir = folderWith({ 'part-00000.drey.txt': 'earlier' });
    const build = () => fromItems<unknown>(items).setLocalParallelism(1).writeTo(toFiles(dir, { format }));
    expect(await refusalOf(build)).toContain(message);
    expect(await itemsOf(() => fromFiles(dir))).toEqual(['earlier']);
  });

  it('shows nothing of failed, killed or doubled attempts, and commits more than once', async () => {
    const dir = folderWith();
    const sink = toFiles(dir);
    const ctx: any = { signal: new AbortController().signal };
    const long = 'x'.repeat(300_000);
    async function begin(index, line) {
      const state = await sink.create!(ctx, { index, count: 2 });
      await sink.receive(state, line);
      return state;
    }
    await sink.destroy!(await begin(0, long));
    expect(readdirSync(dir)).toEqual([]);
    // To the folder, an attempt that is killed late is one whose receipt never arrives.
    await sink.complete!(await begin(1, 'doubled'));
    const receipts = [await sink.complete!(await begin(0, long)), await sink.complete!(await begin(1, 'b'))];
    expect(await itemsOf(() => fromFiles(dir, { ignoreFileNotFound: true }))).toEqual([]);
    await Promise.all([sink.commit!(receipts, ctx), sink.commit!(receipts, ctx)]);
    await sink.commit!(receipts, ctx);
    expect(readdirSync(dir)).toEqual(['part-00000.drey.txt', 'part-00001.drey.txt']);
    expect(await itemsOf(() => fromFiles(dir))).toEqual([long, 'b']);
  });
});

describe('a deploy', () => {
  async function bundled(dir: string) {
    await writeArtifact(dir, 'main.handler', join(dir, 'main.zip'));
    return Buffer.from(unzipSync(readFileSync(join(dir, 'main.zip')))['main.mjs']!).toString();
  }

  it('holds the S3 client only if the app uses files, and no DuckDB', async () => {
    const clientsOf = async (name) => {
      const main = `export { ${name} } from ${JSON.stringify(join(ROOT, 'src/pipeline/index.ts'))};`;
      const code = await bundled(folderWith({ 'main.ts': main }));
      return ['ListObjectsV2', 'duckdb'].filter((sign) => code.includes(sign));
    };
    expect([await clientsOf('fromItems'), await clientsOf('fromFiles')]).toEqual([[], ['ListObjectsV2']]);
  });

  it('works without the S3 client or DuckDB, and says how to install each', () => {
    const dir = folderWith({
      'main.ts': `import { s3Store } from './pipeline/files/stores/s3.ts';
        import { openInstance } from './pipeline/sql/instance.ts';
        await s3Store('s3://bucket').list(false).catch((error) => console.log(error.message));
        await openInstance().catch((error) => console.log(error.message));`,
    });
    for (const name of ['core', 'pipeline']) cpSync(join(ROOT, 'src', name), join(dir, name), { recursive: true });
    return bundled(dir).then((code) => {
      const main = join(folderWith({ 'main.mjs': code }), 'main.mjs');
      expect(execFileSync(process.execPath, [main], { encoding: 'utf8', env: {} })).toMatch(
        /npm install @aws-sdk\/client-s3.*\n.*npm install @duckdb\/node-api/,
      );
    });
  });
});
