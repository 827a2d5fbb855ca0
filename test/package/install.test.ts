// What a newcomer does, outside the checkout. Packing builds, so it is done in a copy: other tests run from dist/.
import { execFile } from 'node:child_process';
import { cpSync, existsSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { promisify } from 'node:util';
import { expect, onTestFinished, test } from 'vitest';
import { messageOf } from '../../src/core/errors.ts';
import { installLocalStack } from '../../src/hosts/serverless/localstack/install.ts';
import { startProgram } from '../support/cli.ts';
import { folderWith } from '../support/folder.ts';
import { describeOnMember, memberAddress, uniqueName } from '../support/member.ts';
import { ROOT } from '../tasks/types/tsc.ts';

const SLOW = { timeout: 900_000 };
const PRIMES_BELOW_A_MILLION = 78_498;

// The variables of `npm test` and of vitest would reach the new app's own.
const env = {
  ...Object.fromEntries(
    Object.entries(process.env).filter(([name]) => !/^(VITEST|DREY_(?!CACHE)|npm_(package|config_local))/.test(name)),
  ),
  npm_config_prefer_offline: 'true',
  npm_config_audit: 'false',
  NO_COLOR: '1',
};

async function run(cwd: string, program: string, ...args: string[]) {
  const { stdout } = await promisify(execFile)(program, args, { cwd, env }).catch((error) => {
    throw new Error(`${error.message}${error.stdout}`);
  });
  return stdout;
}

async function copyOfCheckout(folder: string) {
  const copy = join(folder, 'source');
  const files = await run(ROOT, 'git', 'ls-files', '-z', '--cached', '--others', '--exclude-standard');
  for (const file of files.split('\0')) {
    if (file && existsSync(join(ROOT, file))) cpSync(join(ROOT, file), join(copy, file));
  }
  return copy;
}

/** Follows the README, and returns the new app's folder. */
async function startFrom(source: string, folder: string) {
  const app = join(folder, 'my-app');
  await run(folder, 'npm', 'init', '--yes');
  await run(folder, 'npm', 'install', source);
  await run(folder, 'npx', '--no-install', 'drey', 'init', 'my-app');
  expect(JSON.parse(readFileSync(join(app, 'package.json'), 'utf8')).dependencies.drey).toBe(source);
  for (const tool of ['vitest', 'serverless', 'typescript', 'playwright-core']) {
    expect(existsSync(join(folder, 'node_modules', tool)), tool).toBe(false);
  }
  await run(app, 'npm', 'install');
  expect(await run(app, 'npm', 'start')).toContain(String(PRIMES_BELOW_A_MILLION));
  expect(await run(app, 'npm', 'test')).toMatch(/Tests +2 passed/);
  return app;
}

function emptyProject() {
  const folder = join(folderWith(), 'home');
  mkdirSync(folder);
  return folder;
}

test('from a git URL, a new app runs and passes its test', SLOW, async () => {
  const folder = emptyProject();
  const copy = await copyOfCheckout(folder);
  const identity = ['-c', 'user.name=test', '-c', 'user.email=test@example.com', '-c', 'commit.gpgsign=false'];
  await run(copy, 'git', 'init');
  await run(copy, 'git', 'add', '.');
  await run(copy, 'git', ...identity, 'commit', '--quiet', '--message', 'Copy');
  await startFrom(`git+${pathToFileURL(copy).href}`, folder);
});

describeOnMember('from a tarball', () => {
  test('a new app runs, passes its test, deploys to LocalStack and answers', SLOW, async ({ skip }) => {
    const folder = emptyProject();
    const copy = await copyOfCheckout(folder);
    symlinkSync(join(ROOT, 'node_modules'), join(copy, 'node_modules'));
    mkdirSync(join(copy, 'dist'));
    writeFileSync(join(copy, 'dist/stale.js'), '');
    const [{ filename, files }] = JSON.parse(await run(copy, 'npm', 'pack', '--json'));
    const paths: string[] = files.map(({ path }: { path: string }) => path);
    expect(paths.filter((path) => /^(src|test|sim|bench|chaos|examples)\/|stale|\.pyc$/.test(path))).toEqual([]);
    const app = await startFrom(`file:${join(copy, filename)}`, folder);

    const missing = await installLocalStack().then(() => undefined, messageOf);
    if (missing !== undefined) {
      if (process.env.CI) throw new Error(missing);
      process.stderr.write(`SKIPPED the new app's deploy: ${missing}\n`);
      skip(missing);
    }
    const service = startProgram('npm', ['--prefix', app, 'run', 'localstack', '--', '--port', '0'], {
      env: { DREY_HAZELCAST: memberAddress(), DREY_TOPIC_NAME: uniqueName('init'), DREY_API_TOKEN: '' },
    });
    onTestFinished(async () => {
      if (service.child.exitCode === null) service.pressCtrlC();
      await service.ended;
    });
    const output = await service.printed('stdout', 'Ctrl-C');
    const url = /service is at (\S+)/.exec(output)![1];
    const headers = { authorization: /Bearer \w+/.exec(output)![0], 'content-type': 'application/json' };
    const body = JSON.stringify({ task: 'count-primes', input: { below: 1_000_000 }, id: 'first' });
    expect(await fetch(`${url}/algorithms`, { method: 'POST', headers, body })).toMatchObject({ ok: true });
    await expect
      .poll(async () => (await fetch(`${url}/algorithms/first?wait=20`, { headers })).json(), { timeout: 90_000 })
      .toMatchObject({ status: 'COMPLETED', result: PRIMES_BELOW_A_MILLION });
  });
});
