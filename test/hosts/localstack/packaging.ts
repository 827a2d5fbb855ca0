import { execFile } from 'node:child_process';
import {
  appendFileSync,
  cpSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { promisify } from 'node:util';
import { InvokeCommand, LambdaClient } from '@aws-sdk/client-lambda';
import { unzipSync } from 'fflate';
import sharp from 'sharp';
import { afterAll, beforeAll, expect, it } from 'vitest';
import { createApp } from '../../../src/cli/init/create-app.ts';
import { confineToEmulator } from '../../../src/hosts/serverless/local-stage.ts';
import { findFramework } from '../../../src/hosts/serverless/localstack/deploy.ts';
import type { LocalStack } from '../../support/localstack.ts';
import { uniqueName } from '../../support/member.ts';
import { ROOT } from '../../tasks/types/tsc.ts';
import type { CheckedApi } from '../../web/http/openapi-checker.ts';
import { edit } from '../serverless/service-folder.ts';
import { run } from './runs.ts';
import { newBucket } from './s3.ts';

const FILES = {
  'lib/assets/greeting.txt': 'Hello',
  'lib/greet.ts': `import { readFileSync } from 'node:fs';
import { defineTask } from 'drey';
const key = process.env.MAIL_KEY;
if (!key) throw new Error('MAIL_KEY is not set');
const greeting = readFileSync(new URL('./assets/greeting.txt', import.meta.url), 'utf8');
export const greet = defineTask({ name: 'greet', process: () => greeting + key.length });
`,
  'notes/kept.txt': 'kept',
  'notes/draft.txt': '',
  'functions/notes.ts': `import { readdirSync } from 'node:fs';
export const handler = async ({ folder }: { folder: string }): Promise<string[]> => readdirSync(folder);`,
};
const OWN_FUNCTION = `
  notes:
    handler: functions/notes.handler
    package:
      patterns: ['notes/**', '!notes/draft.txt']
`;

/** An app from `drey init` with sharp, a file and a secret. Only its fifth function has any packaging setting. */
export function packaging(localStack: LocalStack) {
  const variables = { DREY_TOPIC_NAME: uniqueName('packaging'), DREY_WORKERS: '2' };
  let folder: string;
  let call: CheckedApi;
  const zipOf = (key: string) => unzipSync(readFileSync(join(folder, `.serverless/${key}.zip`)));

  beforeAll(async () => {
    folder = join(mkdtempSync(join(tmpdir(), 'drey init-')), 'photos');
    createApp(folder);
    const placeFor = (name: string) => {
      mkdirSync(dirname(join(folder, name)), { recursive: true });
      return join(folder, name);
    };
    symlinkSync(ROOT, placeFor('node_modules/drey'));
    for (const name of ['serverless', 'zod', 'sharp', '@aws-sdk/client-s3'])
      symlinkSync(join(ROOT, 'node_modules', name), placeFor(`node_modules/${name}`));
    for (const [name, text] of Object.entries(FILES)) writeFileSync(placeFor(name), text);
    cpSync(join(ROOT, 'examples/thumbnail.ts'), placeFor('thumbnail.ts'));
    appendFileSync(placeFor('tasks.ts'), "export * from './thumbnail.ts';\nexport * from './lib/greet.ts';\n");
    const handler = 'handler: functions/worker.handler';
    edit(folder, 'serverless.yml', handler, `${handler}\n    environment:\n      MAIL_KEY: the-mail-key`);
    edit(folder, 'serverless.yml', '\nfunctions:\n', `\nfunctions:${OWN_FUNCTION}`);
    ({ call } = await localStack.deploy(folder, variables));
  }, 300_000);
  afterAll(() => rmSync(dirname(folder), { recursive: true, force: true }));

  it('makes thumbnails with sharp', async () => {
    const { s3, Bucket } = await newBucket(localStack);
    const image = sharp({ create: { width: 400, height: 200, channels: 3, background: 'red' } });
    await s3.putObject({ Bucket, Key: 'full/a.png', Body: await image.png().toBuffer() });
    expect(await run(call, 'thumbnails', { bucket: Bucket, from: 'full/', to: 'small/', pixels: 40 })).toMatchObject({
      status: 'COMPLETED',
      result: { images: 1 },
    });
    const { Body } = await s3.getObject({ Bucket, Key: 'small/a.png.webp' });
    expect(await sharp(await Body!.transformToByteArray()).metadata()).toMatchObject({ width: 40, height: 20 });
  });

  it('reads a file beside its source, and a secret that only the worker has', async () => {
    expect(await run(call, 'greet')).toMatchObject({ status: 'COMPLETED', result: 'Hello12' });
  });

  it('checks starts and lists tasks from an api that holds none of the app', async () => {
    const post = async (body: object) => (await call('POST', '/algorithms', { body })).body;
    expect(await post({ task: 'grete' })).toMatchObject({ code: 'UNKNOWN_TASK' });
    expect(await post({ task: 'count-primes', input: { below: 'ten' } })).toMatchObject({ code: 'INVALID_INPUT' });
    expect(JSON.stringify((await call('GET', '/tasks')).body)).toContain('"thumbnails"');
    expect(Object.keys(zipOf('api'))).toEqual(['functions/api.mjs', 'functions/api.mjs.map']);
  });

  it('bundles a fifth function in TypeScript, with the files of its patterns', async () => {
    const command = new InvokeCommand({ FunctionName: 'photos-local-notes', Payload: '{"folder":"notes"}' });
    const { Payload } = await new LambdaClient(localStack.clientConfig).send(command);
    expect(JSON.parse(Payload!.transformToString())).toEqual(['kept.txt']);
    expect(Object.keys(zipOf('notes'))).toEqual(['functions/notes.mjs', 'functions/notes.mjs.map', 'notes/kept.txt']);
  });

  it('packages arm64 binaries for AWS and no others, and leaves node_modules alone', async () => {
    const installed = () => readdirSync(join(ROOT, 'node_modules/@img'));
    const before = installed();
    const env = {
      ...process.env,
      AWS_ENDPOINT_URL: localStack.endpoint,
      DREY_API_TOKEN: 'x',
      DREY_HAZELCAST: 'cluster.invalid:5701',
      DREY_SUBNET_IDS: 'subnet-1',
      DREY_SECURITY_GROUP_IDS: 'sg-1',
    };
    confineToEmulator(env);
    await promisify(execFile)(process.execPath, [findFramework(folder), 'package'], { cwd: folder, env });
    const files = Object.entries(zipOf('worker')).map(([name, bytes]) => ({
      name,
      head: Buffer.from(bytes.slice(0, 20)),
    }));
    const binaries = files.filter(({ head }) => head.toString('latin1', 1, 4) === 'ELF');
    const ARM64 = 183;
    expect(binaries.map(({ head }) => head.readUInt16LE(18))).toEqual([ARM64, ARM64]);
    expect(files.filter(({ name }) => /x64|darwin|musl/.test(name))).toEqual([]);
    expect(installed()).toEqual(before);
  });

  it("fails the deploy with the app's own line, whether it throws here or only on Lambda", async () => {
    edit(folder, 'lib/greet.ts', 'if (!key)', 'if (key)');
    await expect(localStack.deploy(folder, variables)).rejects.toThrow(/threw while loading[^]*lib\/greet\.ts:4: if/);
    edit(folder, 'lib/greet.ts', 'if (key)', 'if (process.env.LAMBDA_TASK_ROOT)');
    await expect(localStack.deploy(folder, variables)).rejects.toThrow(
      /worker function fails on Lambda. Error: MAIL_KEY is not set\s+lib\/greet\.ts:4: if \(process/,
    );
  });
}
