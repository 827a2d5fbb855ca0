import { execFileSync } from 'node:child_process';
import { readFileSync, truncateSync } from 'node:fs';
import { join } from 'node:path';
import { unzipSync } from 'fflate';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { writeArtifact, type ArtifactOptions } from '../../../src/hosts/serverless/artifact.ts';
import { checkSettings } from '../../../src/hosts/serverless/check-settings.ts';
import { freePort } from '../../support/cli.ts';
import { folderWith } from '../../support/folder.ts';

type Files = Record<string, string | Uint8Array>;

async function artifactOf(service: string, options?: ArtifactOptions) {
  const zip = join(folderWith(), 'main.zip');
  await writeArtifact(service, 'functions/main.handler', zip, options);
  const files = unzipSync(readFileSync(zip));
  const run = () =>
    execFileSync(process.execPath, ['functions/main.mjs'], { cwd: folderWith(files), encoding: 'utf8' }).trim();
  return { run, names: Object.keys(files).filter((name) => !name.startsWith('functions/main.mjs')) };
}

/** The files of an installed package. */
function installed(name: string, files: Files, manifest: object = {}, under = ''): Files {
  const all = { 'package.json': JSON.stringify({ name, version: '1.0.0', ...manifest }), ...files };
  return Object.fromEntries(Object.entries(all).map(([path, text]) => [`${under}node_modules/${name}/${path}`, text]));
}

function elf(machine: number) {
  const header = Buffer.alloc(20);
  header.write('\x7FELF');
  header.writeUInt16LE(machine, 18);
  return header;
}
const [X64, ARM64] = [elf(62), elf(183)];

describe('files', () => {
  it('are where each source file expects them, and no others are shipped', async () => {
    const elsewhere = join(folderWith({ 'private.txt': '' }), 'private.txt');
    const { run, names } = await artifactOf(
      folderWith({
        'functions/main.ts': `import { a } from '../lib/deep/a.ts'; import b from '../lib/b.cjs'; import c from 'data';
          import plain from 'plain'; console.log(a, b, c, plain);`,
        'lib/deep/a.ts': `import { readFileSync, existsSync } from 'node:fs'; import { join, dirname } from 'node:path';
          import { fileURLToPath } from 'node:url';
          const __dirname: string = dirname(fileURLToPath(import.meta.url));
          existsSync(${JSON.stringify(elsewhere)});
          export const a = readFileSync(new URL('./x y.txt', import.meta.url), 'utf8') +
            readFileSync(join(import.meta.dirname, 'many', String(process.argv.length)), 'utf8') +
            readFileSync(join(__dirname, '..', 'up.txt'), 'utf8');`,
        'lib/deep/x y.txt': 'x',
        'lib/deep/many/2': 'y',
        'lib/up.txt': 'z',
        'lib/b.cjs': `module.exports = require('fs').readFileSync(require('path').join(__dirname, 'b.txt'), 'utf8');`,
        'lib/b.txt': 'b',
        'lib/unused.txt': '',
        ...installed(
          'data',
          {
            'index.js': `module.exports = require('fs').readFileSync(__dirname + '/c.txt') + require('plain');`,
            'c.txt': 'c',
          },
          { dependencies: { plain: '2' } },
        ),
        ...installed('plain', { 'index.js': 'module.exports = 2;' }, {}, 'node_modules/data/'),
        ...installed('plain', { 'index.js': 'module.exports = 1;' }),
      }),
    );
    expect(run()).toBe('xyz b c2 1');
    expect(names.filter((name) => !name.startsWith('node_modules/'))).toEqual([
      'lib/b.txt',
      'lib/deep/many/2',
      'lib/deep/x y.txt',
      'lib/up.txt',
    ]);
  });

  it("can be above the service's folder", async () => {
    const top = folderWith({
      'app/functions/main.ts': `import { readFileSync } from 'node:fs';
        console.log(readFileSync(new URL('../../shared/x', import.meta.url), 'utf8'), readFileSync(process.argv[2] ?? 'y', 'utf8'));`,
      'shared/x': 'x',
      'app/y': 'y',
    });
    expect((await artifactOf(join(top, 'app'), { patterns: ['y'] })).run()).toBe('x y');
  });

  it('are added and left out by patterns, of which the last decides', async () => {
    const warn = vi.fn();
    const service = folderWith({
      'functions/main.ts': `console.log(new URL('../found.txt', import.meta.url));`,
      ...Object.fromEntries(['found.txt', 'd/a', 'd/b.tmp', 'd/c.tmp', 'd/.e'].map((name) => [name, ''])),
    });
    const patterns = ['./d/**', '!**/*.tmp', 'd/c.tmp', '!found.txt', 'typo/**'];
    expect((await artifactOf(service, { patterns, warn })).names).toEqual(['d/.e', 'd/a', 'd/c.tmp']);
    expect(warn.mock.calls).toEqual([[expect.stringContaining('"typo/**" matches no file')]]);
  });

  it('are refused when too large, with the largest package first', async () => {
    const service = folderWith({
      'functions/main.ts': `import 'big';`,
      ...installed('big', { 'index.js': '', blob: '' }),
    });
    truncateSync(join(service, 'node_modules/big/blob'), 260 * 2 ** 20);
    await expect(artifactOf(service, { external: ['big'] })).rejects.toThrow(
      /too large.*largest parts are big \(261 MB\)/,
    );
  });
});

describe('bundled code', () => {
  it('loads computed names beside its own file, with what they import', async () => {
    const service = folderWith({
      'package.json': '{"type":"module"}',
      'functions/main.ts': `import { load } from '../lib/a.ts'; import need from '../lib/b.cjs';
        console.log((await load('./parts/one.js')).default, need('./parts/two.cjs'), need('named'));`,
      'lib/a.ts': 'export const load = (name: string) => import(name);',
      'lib/b.cjs': 'module.exports = (name) => require(name);',
      'lib/parts/one.js': `export { default } from 'plain';`,
      'lib/parts/two.cjs': 'module.exports = 2;',
      ...installed('plain', { 'index.js': 'module.exports = 1;' }),
      ...installed('named', { 'index.js': 'module.exports = 3;' }),
    });
    expect((await artifactOf(service, { patterns: ['lib/parts/**'], external: ['named'] })).run()).toBe('1 2 3');
    await expect(artifactOf(service, { external: ['absent'] })).rejects.toThrow('npm install absent');
  });

  it('starts a thread from a script beside it, and uses a require of its own making', async () => {
    const service = folderWith({
      'functions/main.ts': `import { Worker } from 'node:worker_threads'; import { createRequire } from 'node:module';
        const require = createRequire(import.meta.url);
        console.log(require('./n.json'), require('other'));
        new Worker(new URL('../thread.mjs', import.meta.url));`,
      'functions/n.json': '1',
      'thread.mjs': `import n from 'plain'; console.log(n);`,
      ...installed('other', { 'index.js': 'module.exports = 2;' }),
      ...installed('plain', { 'index.js': 'module.exports = 3;' }),
    });
    expect((await artifactOf(service)).run()).toBe('1 2\n3');
  });

  it('keeps the names of classes, and functions whose text runs elsewhere', async () => {
    const service = folderWith({
      'functions/main.ts': `import { runInNewContext } from 'node:vm'; import { Fault as Other } from './other.ts';
        import wrapped from './wrapped.cjs';
        class Fault extends Error {}
        const sent = () => { const twice = (n: number) => n * 2; function one() { return 1; } class Box {}
          return twice(one()) + new Box().constructor.name; };
        console.log(Fault.name, Other.name, wrapped.Fault.name, runInNewContext('(' + sent + ')()'), runInNewContext('(' + wrapped.sent + ')()'));`,
      'functions/other.ts': 'export class Fault extends Error { static make = () => new Fault(); }',
      'functions/wrapped.cjs': `class Fault {} module.exports = { Fault, sent: () => { const f = () => 3; return f() + f(); } };`,
    });
    expect((await artifactOf(service)).run()).toBe('Fault Fault Fault 2Box 6');
  });
});

describe('native code', () => {
  const main = { 'functions/main.ts': `import 'addon';` };

  it("keeps only the builds for the function's architecture", async () => {
    const service = folderWith({ ...main, ...installed('addon', { 'index.js': '', 'x.node': X64, 'a.node': ARM64 }) });
    const addons = async (options: ArtifactOptions) =>
      (await artifactOf(service, options)).names.filter((name) => name.endsWith('.node'));
    expect(await addons({ architecture: 'arm64' })).toEqual(['node_modules/addon/a.node']);
    expect(await addons({ architecture: 'x86_64' })).toEqual(['node_modules/addon/x.node']);
  });

  it('is refused if it has no such build, unless that is left out or optional', async () => {
    const addon = installed('addon', { 'index.js': '', 'x.node': X64 });
    const service = folderWith({ ...main, ...addon });
    const architecture = 'arm64';
    await expect(artifactOf(service, { architecture })).rejects.toThrow(/addon has native code.*Linux on arm64/);
    await artifactOf(service, { architecture, patterns: ['!node_modules/addon/x.node'] });
    const user = installed(
      'user',
      { 'index.js': `try { require('addon') } catch {}` },
      { optionalDependencies: { addon: '1' } },
    );
    await artifactOf(folderWith({ 'functions/main.ts': `import 'user';`, ...user, ...addon }), { architecture });
  });

  it("is refused if the service's registry does not give its build", async () => {
    const optionalDependencies = { 'addon-linux-x64': '^1.0.0', 'addon-linux-arm64': '^1.0.0' };
    for (const name of Object.keys(process.env)) if (/^npm_config_/i.test(name)) vi.stubEnv(name, undefined);
    onTestFinished(() => void vi.unstubAllEnvs());
    const service = folderWith({
      ...main,
      'package.json': '{}',
      '.npmrc': `registry=http://127.0.0.1:${await freePort()}\nfetch-retries=0\nnoproxy=127.0.0.1`,
      ...installed('addon', { 'index.js': '' }, { optionalDependencies }),
      ...installed('addon-linux-x64', { 'x.node': X64 }, { version: '1.0.7', os: ['linux'], cpu: ['x64'] }),
    });
    await expect(artifactOf(service, { architecture: 'arm64' })).rejects.toThrow(
      'needs addon-linux-arm64@1.0.7, which npm could not fetch (ECONNREFUSED)',
    );
  });
});

it.each([
  [{ package: { artifact: 'all.zip' } }, 'Move package.artifact'],
  [{ provider: { iam: { role: { statements: [] } } } }, 'provider.iam.role has no effect'],
  [{ functions: { worker: { role: 'Mine', permissions: [{}] } } }, 'worker names a role'],
  [{ functions: { mine: { permissions: [{}] } } }, 'Move those of mine'],
])('the setting %j, which has no effect, draws a warning', (settings, message) => {
  const warnings = [];
  checkSettings({ provider: {}, functions: { worker: {} }, ...settings } as never, [], (text) => warnings.push(text));
  expect(warnings).toEqual([expect.stringContaining(message)]);
});

it('a runtime other than Node is refused', () => {
  const service = { provider: { runtime: 'python3.13' }, functions: { worker: {} } };
  expect(() => checkSettings(service as never, [], () => {})).toThrow('worker needs Node');
});
