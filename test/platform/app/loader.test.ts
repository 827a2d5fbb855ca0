import { execFileSync } from 'node:child_process';
import { dirname, join, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { describe, expect, test } from 'vitest';
import { describeApp } from '../../../src/hosts/local/worker-process.ts';
import { folderWith } from '../../support/folder.ts';

const urlOf = (...parts: string[]) => pathToFileURL(resolve(...parts)).href;

/** Loads the first file in a plain Node process, which has none of the test runner's loaders. */
function load(files: Record<string, string>, expression = 'app') {
  const folder = folderWith(files);
  const script = `import { Loader } from "${urlOf('dist/platform/app/loader.js')}";
    const files = new Set();
    const app = await new Loader([], ({ path }) => files.add(path)).import(process.argv[1]);
    console.log(JSON.stringify({ value: ${expression}, files: [...files] }));`;
  const flags = ['--enable-source-maps', '--input-type=module', '-e', script, join(folder, Object.keys(files)[0])];
  return { folder, ...JSON.parse(execFileSync(process.execPath, flags, { encoding: 'utf8' })) };
}

const dualPackage = {
  'node_modules/dual/package.json': JSON.stringify({
    exports: { module: './bundlers-only.js', import: './index.mjs', require: './index.cjs' },
  }),
  'node_modules/dual/bundlers-only.js': 'export const kind = "module";',
  'node_modules/dual/index.mjs': 'export const kind = "import";',
  'node_modules/dual/index.cjs': 'exports.kind = "require";',
};

describe('the loader', () => {
  test.each([
    ['app.ts', 'commonjs'],
    ['app.ts', 'module'],
    ['app.mts', 'commonjs'],
    ['app.js', 'commonjs'],
    ['app.mjs', 'module'],
  ])('%s in a %s package may use top-level await and await using', (name, type) => {
    const { value } = load({
      [name]: `export const seen = [import.meta.url.endsWith('${name}')];
        { await using it = { async [Symbol.asyncDispose]() { seen.push('closed'); } }; seen.push(await 'open'); }`,
      'package.json': JSON.stringify({ type }),
    });
    expect(value.seen).toEqual([true, 'open', 'closed']);
  });

  test('leaves text that looks like an export of types as it is', () => {
    const { value } = load({
      'app.ts': `export { Shape, one } from './lib.ts'; export const text = ['export { a, b }', \`\nexport { c }\`];`,
      'lib.ts': 'export interface Shape {} export const one = 1;',
    });
    expect(value).toEqual({ one: 1, text: ['export { a, b }', '\nexport { c }'] });
  });

  test('reads a file again once it has left the cache of require', () => {
    const { value } = load({
      'app.cjs': `const path = __dirname + '/made.cjs';
        module.exports = [1, 2, 3].map((n) => {
          require('fs').writeFileSync(path, 'module.exports = ' + n);
          delete require.cache[path];
          return require(path);
        });`,
    });
    expect(value.default).toEqual([1, 2, 3]);
  });

  test.runIf(process.features.require_module)('gives require the copy of TypeScript that was imported', () => {
    const { value } = load({
      'app.ts': `import './plugin.cjs'; export { names } from './state.ts';`,
      'plugin.cjs': `require('./state.ts').names.push('plugin');`,
      'state.ts': `import { sep } from './sep'; export const names: string[] = [sep];`,
      'sep.ts': `export const sep: string = '/';`,
    });
    expect(value.names).toEqual(['/', 'plugin']);
  });

  test("finds the app's files as TypeScript would, and leaves packages where Node finds them", () => {
    const { value, files, folder } = load({
      'app.ts': `import { kind } from 'dual'; import old from './old.cjs'; import { two } from './lib/two.js';
        import { sep } from 'path'; import three from '@/three'; import deep from 'plain/deep';
        const computed = ['du', 'al'].join('');
        export const all = [kind, old, (await import('dual')).kind, (await import(computed)).kind, two, three, deep, sep];`,
      'old.cjs': 'module.exports = require("dual").kind + require("node:path").sep; try { require("absent") } catch {}',
      'lib/two.ts': 'export const two: number = 2;',
      'lib/three.ts': 'export default 3;',
      'tsconfig.json': JSON.stringify({ compilerOptions: { paths: { '@/*': ['./lib/*'] } } }),
      'node_modules/plain/deep.js': 'module.exports = 4;',
      ...dualPackage,
    });
    expect(value.all).toEqual(['import', 'require/', 'import', 'import', 2, 3, 4, '/']);
    const own = ['app.ts', 'lib/three.ts', 'lib/two.ts', 'old.cjs'];
    expect(files.toSorted()).toEqual(own.map((name) => join(folder, name)));
  });

  test.each([
    ['app.ts', 'export { FatalError } from "drey";', 'app'],
    ['app.cjs', 'exports.FatalError = require("drey").FatalError;', 'app.default'],
  ])('%s gets the running copy of Drey, whatever is installed', (name, source, exports) => {
    const { value } = load(
      { [name]: source, 'node_modules/drey/index.js': 'throw new Error("the other copy");' },
      `${exports}.FatalError === (await import("${urlOf('dist/core/errors.js')}")).FatalError`,
    );
    expect(value).toBe(true);
  });

  test('each file keeps its own location, in stacks too', () => {
    const { value, folder } = load({
      'app.ts': `export * from './a/meta.ts'; export { default as old } from './b/old.cjs';
        import { createRequire } from 'node:module'; const require = createRequire(import.meta.url);
        const __dirname = 'mine'; export const own = [__dirname, require('dual').kind];`,
      'a/meta.ts': `#!/usr/bin/env node
        const { url } = import.meta;
        export const meta = [url, import.meta.dirname, import.meta.filename, import.meta.resolve('./x.js')];
        export const stack: unknown = new Error().stack;`,
      'b/old.cjs': 'module.exports = [__dirname, __filename];',
      ...dualPackage,
    });
    const file = join(folder, 'a/meta.ts');
    expect(value.meta).toEqual([urlOf(file), dirname(file), file, urlOf(folder, 'a/x.js')]);
    expect(value.old).toEqual([join(folder, 'b'), join(folder, 'b/old.cjs')]);
    expect(value.own).toEqual(['mine', 'require']);
    expect(value.stack).toContain(`${file}:4:`);
  });

  test('takes what TypeScript allows and Node does not', () => {
    const { value } = load({
      'app.ts': `export * from './barrel'; import json, { size } from './data.json'; import old from './old.cts';
        import note from './note.txt';
        export const all = [json, size, note, old, require('./old.cts'), typeof __dirname, __filename.slice(-6)];`,
      'barrel/index.ts': `import { Other, two } from './shapes.js'; export { Other, two };
        export { Shape, Colour, Shape as Alias } from './shapes.js';`,
      'barrel/shapes.ts':
        'export interface Shape {} export type Other = 1; export enum Colour { Red } export const two = 2;',
      'data.json': '{ "size": 3, "odd key": 4 }',
      'note.txt': 'text',
      'old.cts': 'const n: number = require("./barrel/shapes").two; module.exports = n;',
    });
    const all = [{ size: 3, 'odd key': 4 }, 3, 'text', 2, 2, 'undefined', 'app.ts'];
    expect(value).toEqual({ Colour: { 0: 'Red', Red: 0 }, two: 2, all });
  });

  test("leaves a function's text free of helpers, and a module single", () => {
    const { value } = load({
      'app.ts': `import { state } from './state.mjs'; import required from './old.cjs';
        const inPage = (): number => { const double = (n: number) => n * 2; return double(2); };
        export const all = [new Function('return (' + inPage + ')()')(), state === required];`,
      'state.mjs': 'export const state = {};',
      'old.cjs': 'module.exports = require("./shared.mjs").state;',
      'shared.mjs': 'export { state } from "./state.mjs";',
    });
    expect(value.all).toEqual([4, true]);
  });

  test.each([
    ['absent.ts', /absent\.ts does not exist/],
    ['lib', /lib is a folder/],
    ['notes.txt', /neither TypeScript nor JavaScript/],
    ['syntax.ts', /lib\/broken\.ts, line 2: Unexpected ";"\.$/],
    ['meta.ts', /é-\w+\/meta\.ts, line 3: Unexpected/],
    ['import.ts', /import\.ts, line 2: Could not resolve "not-installed"\. Check/],
    ['plain.mjs', /plain\.mjs, line 2: Unexpected/],
    ['throws.ts', /threw while loading: no key \(.*throws\.ts:3\)$/],
    ['entry.ts', /entry\.ts, line 1: Drey has no entry point "drey\/nothing"\. It has: drey,/],
  ])('refuses %s with one message', async (name, message) => {
    const folder = folderWith({
      'notes.txt': '',
      'syntax.ts': 'import "./lib/broken.ts";',
      'lib/broken.ts': '\nconst a = ;',
      'meta.ts': 'import.meta.url;\n\nconst a = ;',
      'import.ts': '\nimport "not-installed";',
      'plain.mjs': '\nexport const a = ;',
      'throws.ts': 'type A = 1;\n\nthrow new Error("no key");',
      'entry.ts': 'import "drey/nothing";',
    });
    await expect(describeApp(join(folder, name))).rejects.toMatchObject({
      code: 'INVALID_APP',
      message: expect.stringMatching(message),
    });
  });
});
