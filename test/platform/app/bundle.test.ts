import { execFileSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { describe, expect, onTestFinished, test } from 'vitest';
import { bundleApp } from '../../../src/platform/app/bundle.ts';
import { folderWith } from '../../support/folder.ts';

const urlOf = (...parts: string[]) => pathToFileURL(resolve(...parts)).href;

/** What a script prints as JSON in a plain Node process, which has none of the test runner's loaders. */
function inNode(script: string) {
  const flags = ['--enable-source-maps', '--input-type=module', '-e', script];
  return JSON.parse(execFileSync(process.execPath, flags, { encoding: 'utf8' }));
}

async function load(files: Record<string, string>, expression = 'app') {
  const folder = folderWith(files);
  const bundle = await bundleApp(join(folder, Object.keys(files)[0]));
  onTestFinished(() => bundle.dispose());
  const script = `const app = await import("${urlOf(bundle.file)}"); console.log(JSON.stringify(${expression}))`;
  return { folder, bundle, value: inNode(script) };
}

const dualPackage = {
  'node_modules/dual/package.json': JSON.stringify({
    exports: { module: './bundlers-only.js', import: './index.mjs', require: './index.cjs' },
  }),
  'node_modules/dual/bundlers-only.js': 'export const kind = "module";',
  'node_modules/dual/index.mjs': 'export const kind = "import";',
  'node_modules/dual/index.cjs': 'exports.kind = "require";',
};

describe('bundleApp', () => {
  test.each([
    ['app.ts', 'commonjs'],
    ['app.ts', 'module'],
    ['app.mts', 'commonjs'],
    ['app.js', 'commonjs'],
    ['app.mjs', 'module'],
  ])('%s in a %s package may use top-level await and await using', async (name, type) => {
    const { value } = await load({
      [name]: `export const seen = [import.meta.url.endsWith('${name}')];
        { await using it = { async [Symbol.asyncDispose]() { seen.push('closed'); } }; seen.push(await 'open'); }`,
      'package.json': JSON.stringify({ type }),
    });
    expect(value.seen).toEqual([true, 'open', 'closed']);
  });

  test("bundles the app's files, and leaves packages where Node finds them", async () => {
    const { value, bundle, folder } = await load({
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
    expect(bundle.inputs.toSorted()).toEqual(own.map((name) => join(folder, name)));
    bundle.dispose();
    expect(existsSync(dirname(bundle.file))).toBe(false);
    expect(existsSync(join(folder, 'node_modules/dual/index.mjs'))).toBe(true);
  });

  test.each([
    ['app.ts', 'export { FatalError } from "drey";', 'app'],
    ['app.cjs', 'exports.FatalError = require("drey").FatalError;', 'app.default'],
  ])('%s gets the running copy of Drey, whatever is installed', async (name, source, exports) => {
    const { value } = await load(
      { [name]: source, 'node_modules/drey/index.js': 'throw new Error("the other copy");' },
      `${exports}.FatalError === (await import("${urlOf('dist/core/errors.js')}")).FatalError`,
    );
    expect(value).toBe(true);
  });

  test('each file keeps its own location, in stacks too', async () => {
    const { value, folder } = await load({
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

  test('builds that overlap both finish, and leave no process, nor a folder after exit', () => {
    const app = JSON.stringify(join(folderWith({ 'app.ts': 'export {};' }), 'app.ts'));
    const { files, children } = inNode(`
      import { subscribe } from 'node:diagnostics_channel';
      import { once } from 'node:events';
      import { bundleApp } from "${urlOf('dist/platform/app/bundle.js')}";
      const children = [];
      subscribe('child_process', ({ process }) => children.push(process));
      const bundles = await Promise.all([bundleApp(${app}), bundleApp(${app})]);
      const limit = setTimeout(() => process.exit(1), 4000);
      for (const child of children) if (child.exitCode === null && !child.signalCode) await once(child, 'exit');
      clearTimeout(limit);
      console.log(JSON.stringify({ files: bundles.map(({ file }) => file), children: children.length }));`);
    expect(children).toBe(1);
    expect(new Set(files).size).toBe(2);
    expect(files.map(dirname).filter(existsSync)).toEqual([]);
  });

  test.each([
    ['absent.ts', /absent\.ts does not exist/],
    ['lib', /lib is a folder/],
    ['notes.txt', /neither TypeScript nor JavaScript/],
    ['syntax.ts', /lib\/broken\.ts, line 2: Unexpected ";"\.$/],
    ['meta.ts', /é-\w+\/meta\.ts, line 3: Unexpected/],
    ['import.ts', /import\.ts, line 2: Could not resolve "not-installed"\. Check/],
    ['entry.ts', /entry\.ts, line 1: Drey has no entry point "drey\/nothing"\. It has: drey,/],
  ])('refuses %s with one message', async (name, message) => {
    const folder = folderWith({
      'notes.txt': '',
      'syntax.ts': 'import "./lib/broken.ts";',
      'lib/broken.ts': '\nconst a = ;',
      'meta.ts': 'import.meta.url;\n\nconst a = ;',
      'import.ts': '\nimport "not-installed";',
      'entry.ts': 'import "drey/nothing";',
    });
    await expect(bundleApp(join(folder, name))).rejects.toMatchObject({
      code: 'INVALID_APP',
      message: expect.stringMatching(message),
    });
  });
});
