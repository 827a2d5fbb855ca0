import { readdirSync, readFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { expect, test } from 'vitest';
import { appNameFor } from '../../src/cli/init/app-files.ts';
import { dependencyOn } from '../../src/cli/init/dependency.ts';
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

test('init refuses a file and a folder that is not empty, and changes neither', async () => {
  const folder = folderWith({ 'tasks.ts': 'mine' });
  expectRefusal(await drey(['init', folder]), 2, /it is not empty\. Name a new or empty folder/);
  expectRefusal(await drey(['init', join(folder, 'tasks.ts')]), 2, /it is a file/);
  expect(readdirSync(folder)).toEqual(['tasks.ts']);
  expect(readFileSync(join(folder, 'tasks.ts'), 'utf8')).toBe('mine');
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
