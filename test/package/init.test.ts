import { mkdirSync, readdirSync, readFileSync, symlinkSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { expect, test } from 'vitest';
import { appNameFor } from '../../src/cli/init/app-files.ts';
import { dependencyOn } from '../../src/cli/init/dependency.ts';
import { addEntries } from '../../src/cli/init/json-entries.ts';
import { drey, expectRefusal } from '../support/cli.ts';
import { folderWith } from '../support/folder.ts';
import { ROOT } from '../tasks/types/tsc.ts';

test('init from a checkout depends on its path', async () => {
  const folder = folderWith();
  expect(await drey(['init', folder])).toMatchObject({ code: 0, stderr: '' });
  expect(JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8')).dependencies.drey).toBe(
    `file:${resolve(ROOT)}`,
  );
  expect(readdirSync(folder)).toContain('.gitignore');
});

const textOf = (folder: string, file: string) => readFileSync(join(folder, file), 'utf8');

test.for(['{"name":', '[]', '{"scripts":null}'])(
  'init refuses the package.json %s, and writes nothing',
  async (text) => {
    const folder = folderWith({ 'package.json': text });
    expectRefusal(await drey(['init', folder]), 2, /its package\.json is not/);
    expectRefusal(await drey(['init', join(folder, 'package.json')]), 2, /it is a file/);
    expect(readdirSync(folder)).toEqual(['package.json']);
  },
);

test("init changes none of a project's files and settings, and says what it kept", async () => {
  const names = ['tsconfig.json', '.gitignore', 'README.md', 'serverless.yml', 'tasks.ts', 'functions/api.ts'];
  const manifest = { name: 'shop', scripts: { 'drey:dev': 'mine' }, devDependencies: { zod: '^3.25.0' } };
  const folder = folderWith({
    ...Object.fromEntries(names.map((name) => [name, 'mine'])),
    'package.json': JSON.stringify(manifest),
  });
  const { code, stdout } = await drey(['init', folder]);
  expect(code).toBe(0);
  for (const name of names) expect(textOf(folder, name)).toBe('mine');
  for (const kept of [...names.slice(3), '.gitignore', '"drey:dev"', '"zod"']) expect(stdout).toContain(`Kept ${kept}`);
  expect(textOf(folder, 'serverless.drey.yml')).toMatch(/^service: drey-/m);
  const merged = textOf(folder, 'package.json');
  expect(JSON.parse(merged)).toEqual({
    ...manifest,
    scripts: { ...manifest.scripts, 'drey:start': expect.stringContaining('drey run') },
    dependencies: { drey: `file:${resolve(ROOT)}` },
  });
  expect((await drey(['init', folder])).stdout).toContain('no new file');
  expect(textOf(folder, 'package.json')).toBe(merged);
});

test('the tasks that init adds to a CommonJS project run', async () => {
  const folder = folderWith({ 'package.json': '{"type":"commonjs"}' });
  await drey(['init', folder]);
  expect(JSON.parse(textOf(folder, 'package.json')).type).toBe('commonjs');
  mkdirSync(join(folder, 'node_modules'));
  symlinkSync(ROOT, join(folder, 'node_modules/drey'));
  symlinkSync(join(ROOT, 'node_modules/zod'), join(folder, 'node_modules/zod'));
  const ran = await drey([
    'run',
    join(folder, 'tasks.ts'),
    'count-primes',
    '--input',
    '{"below":100}',
    '--workers',
    '1',
  ]);
  expect(ran).toMatchObject({ code: 0, stdout: '25\n' });
});

test.for([
  ['{}', '{"s":{"k":1}}'],
  ['{\n  "a": ["}", "s"],\n  "s": {}\n}\n', '{\n  "a": ["}", "s"],\n  "s": {\n    "k": 1\n  }\n}\n'],
  [
    '\uFEFF{\r\n\t"s": {\r\n\t\t"a": "\\""\r\n\t}\r\n}',
    '\uFEFF{\r\n\t"s": {\r\n\t\t"a": "\\"",\r\n\t\t"k": 1\r\n\t}\r\n}',
  ],
  ['{\n    "a": { "s": {} }\n}', '{\n    "a": { "s": {} },\n    "s": {\n        "k": 1\n    }\n}'],
])('an entry added to %j keeps its layout', ([before, after]) => {
  expect(addEntries(before!, 's', { k: 1 })).toBe(after);
});

test.for(['^0.1.0', 'npm:drey@latest', 'file:removed.tgz', undefined])(
  'a copy installed as %s is named by its folder',
  (source) => {
    const host = folderWith({ 'package.json': JSON.stringify({ dependencies: { drey: source } }) });
    const root = join(host, 'node_modules/drey');
    expect(dependencyOn(root)).toBe(`file:${root}`);
  },
);

test('a copy installed with --no-save is named by its tarball', () => {
  const lock = { packages: { 'node_modules/drey': { resolved: 'file:drey.tgz' } } };
  const host = folderWith({ 'drey.tgz': '', 'node_modules/.package-lock.json': JSON.stringify(lock) });
  expect(dependencyOn(join(host, 'node_modules/drey'))).toBe(`file:${join(host, 'drey.tgz')}`);
});

test('any folder gives a name that a service can have', () => {
  const names = ['My Café_2', '2048', '木', 'drey', 'a'.repeat(23) + ' b'].map(appNameFor);
  expect(names).toEqual(['my-cafe-2', 'app-2048', 'app', 'app-drey', 'a'.repeat(23)]);
});
