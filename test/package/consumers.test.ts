// What other people's tools make of the package.
import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, readFileSync, symlinkSync } from 'node:fs';
import { createServer } from 'node:http';
import { createRequire } from 'node:module';
import type { AddressInfo } from 'node:net';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { build, type Plugin } from 'esbuild';
import { expect, onTestFinished, test } from 'vitest';
import { folderWith } from '../support/folder.ts';
import { ROOT } from '../tasks/types/tsc.ts';

const read = (path: string) => readFileSync(path, 'utf8');
const manifest = JSON.parse(read(join(ROOT, 'package.json')));
const node = (cwd: string, ...args: string[]) => promisify(execFile)(process.execPath, args, { cwd, env: {} });

function projectWith(files: Record<string, string>) {
  const folder = folderWith(files);
  mkdirSync(join(folder, 'node_modules'));
  symlinkSync(ROOT, join(folder, 'node_modules/drey'));
  return folder;
}

/** Leaves out what webpack and Turbopack do. */
const webpackIgnore: Plugin = {
  name: 'webpackIgnore',
  setup: (builder) =>
    builder.onResolve({ filter: /^\./ }, ({ kind, importer, path }) =>
      kind === 'dynamic-import' && read(importer).includes(`webpackIgnore: true */ '${path}'`)
        ? { external: true }
        : undefined,
    ),
};

test('a bundled client holds nothing that a bundler stumbles on, and works', async () => {
  const server = createServer((_, response) => response.end('{"algorithms":[],"next":null}'));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  const folder = projectWith({
    'drey.yaml': 'logLevel: warn',
    'main.js': `import { AlgorithmManager } from 'drey';
      AlgorithmManager.create({ url: 'http://127.0.0.1:${(server.address() as AddressInfo).port}' })
        .then((manager) => manager.getAllAlgorithms())
        .then((all) => (console.log(all), AlgorithmManager.create({ app: 'tasks.ts' })))
        .catch((error) => console.log(error.message));`,
  });
  const { metafile, warnings } = await build({
    absWorkingDir: folder,
    entryPoints: ['main.js'],
    outfile: 'out/main.cjs',
    bundle: true,
    platform: 'node',
    metafile: true,
    plugins: [webpackIgnore],
  });
  expect(warnings).toEqual([]);
  const inputs = Object.keys(metafile.inputs);
  expect(inputs.filter((path) => /node_modules\/esbuild\/|hosts\/local\//.test(path))).toEqual([]);
  // They take a path beside import.meta.url for an asset, and a computed import for a whole folder.
  const own = inputs.filter((path) => !path.includes('node_modules/'));
  const stumbling = /import\.meta\.url|\bimport\((?!'|\/\* webpackIgnore)/;
  expect(own.filter((path) => stumbling.test(read(join(folder, path))))).toEqual([]);
  expect((await node(folder, 'out/main.cjs')).stdout).toMatch(/^\[\]\nRunning an app .*serverExternalPackages/);
});

test('TypeScript 5 with "module": "commonjs" has types for every entry point', async () => {
  const entries = Object.keys(manifest.exports).filter((path) => path !== './package.json');
  const folder = projectWith({
    'main.ts': `${entries.map((path, i) => `export * as entry${i} from 'drey${path.slice(1)}';`).join('\n')}
      import { defineTask } from 'drey';
      // @ts-expect-error
      defineTask({ name: 'double', process: (n: number) => 2 * n })('one');`,
  });
  // Our own compiler has dropped this way of resolving, and the package's checker brings one that has it.
  const checker = createRequire(join(ROOT, 'node_modules/@arethetypeswrong/core/package.json'));
  const flags = '--module commonjs --target es2022 --strict --skipLibCheck --noEmit'.split(' ');
  const { stdout } = await node(folder, checker.resolve('typescript/bin/tsc'), ...flags, 'main.ts').catch(
    (error) => error,
  );
  expect(stdout).toBe('');
});

test('the AWS SDK is held at releases that run on Node 20', () => {
  const ranges = Object.entries({ ...manifest.dependencies, ...manifest.devDependencies });
  for (const [name, range] of ranges) if (name.startsWith('@aws-sdk/')) expect(range, name).toMatch(/^\d+\.\d+\.\d+$/);
  const { packages } = JSON.parse(read(join(ROOT, 'package-lock.json')));
  for (const [path, { engines }] of Object.entries<any>(packages)) {
    if (/@(aws|aws-sdk|smithy)\/[^/]+$/.test(path) && engines) expect(engines.node, path).toMatch(/^>= ?(1\d|20)\b/);
  }
});
