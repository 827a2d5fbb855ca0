import { execFile } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { unzipSync } from 'fflate';
import { parquetWriteBuffer } from 'hyparquet-writer';
import sharp from 'sharp';
import { expect, it } from 'vitest';
import { confineToEmulator } from '../../../src/hosts/serverless/local-stage.ts';
import { findFramework } from '../../../src/hosts/serverless/localstack/deploy.ts';
import type { LocalStack } from '../../support/localstack.ts';
import { PORTABLE_VALUE } from '../../support/portable-app.ts';
import { ROOT } from '../../tasks/types/tsc.ts';
import { edit } from '../serverless/service-folder.ts';
import type { PhotosApp } from './photos-app.ts';
import { run } from './runs.ts';
import { newBucket } from './s3.ts';

/** For a test that packages the app, with its 90 MB of native code. */
const SLOW = { timeout: 400_000 };

/** Only the app's function `notes` has any packaging setting. */
export function packaging(localStack: LocalStack, app: PhotosApp) {
  const zipOf = (key: string) => unzipSync(readFileSync(join(app.folder, `.serverless/${key}.zip`)));

  it('makes thumbnails with sharp', async () => {
    const { s3, Bucket } = await newBucket(localStack);
    const image = sharp({ create: { width: 400, height: 200, channels: 3, background: 'red' } });
    await s3.putObject({ Bucket, Key: 'full/a.png', Body: await image.png().toBuffer() });
    expect(
      await run(app.call, 'thumbnails', { bucket: Bucket, from: 'full/', to: 'small/', pixels: 40 }),
    ).toMatchObject({
      status: 'COMPLETED',
      result: { images: 1 },
    });
    const { Body } = await s3.getObject({ Bucket, Key: 'small/a.png.webp' });
    expect(await sharp(await Body!.transformToByteArray()).metadata()).toMatchObject({ width: 40, height: 20 });
  });

  it('runs a query over CSV and Parquet on S3', async () => {
    const { s3, Bucket } = await newBucket(localStack);
    const columnData = [
      { name: 'city', data: ['Oslo', 'Rome'] },
      { name: 'land', data: ['NO', 'IT'] },
    ];
    await s3.putObject({ Bucket, Key: 'cities/a', Body: new Uint8Array(parquetWriteBuffer({ columnData })) });
    await s3.putObject({ Bucket, Key: 'orders/a', Body: `city,amount\n${'Oslo,1\nRome,2\nOslo,5\n'.repeat(100)}` });
    const statements = `CREATE MAPPING orders TYPE File OPTIONS ('path' = 's3a://${Bucket}/orders', 'format' = 'csv', 'splitBytes' = '800');
      SELECT land, total FROM (SELECT city, sum(amount) AS total FROM orders WHERE amount >= ? GROUP BY city)
      JOIN TABLE(PARQUET_FILE(path => 's3://${Bucket}/cities')) USING (city) ORDER BY total DESC`;
    expect(await run(app.call, 'sales', statements)).toMatchObject({
      status: 'COMPLETED',
      result: [
        { land: 'NO', total: 500 },
        { land: 'IT', total: 200 },
      ],
    });
  });

  it('reads a file beside its source, and a secret that only the worker has', async () => {
    expect(await run(app.call, 'greet')).toMatchObject({ status: 'COMPLETED', result: 'Hello12' });
  });

  it('runs ordinary JavaScript as Node does, except that bundled CommonJS is strict', async () => {
    expect((await run(app.call, 'probe')).result).toEqual({ ...PORTABLE_VALUE, strict: [true, true] });
  });

  it('checks starts and lists tasks from an api that holds none of the app', async () => {
    const post = async (body: object) => (await app.call('POST', '/algorithms', { body })).body;
    expect(await post({ task: 'grete' })).toMatchObject({ code: 'UNKNOWN_TASK' });
    expect(await post({ task: 'count-primes', input: { below: 'ten' } })).toMatchObject({ code: 'INVALID_INPUT' });
    expect(JSON.stringify((await app.call('GET', '/tasks')).body)).toContain('"thumbnails"');
    expect(Object.keys(zipOf('api'))).toEqual(['functions/api.mjs', 'functions/api.mjs.map']);
  });

  it('bundles a fifth function in TypeScript, with the files of its patterns', async () => {
    expect(await app.invoke('notes', { folder: 'notes' })).toEqual(['kept.txt']);
    expect(Object.keys(zipOf('notes'))).toEqual(['functions/notes.mjs', 'functions/notes.mjs.map', 'notes/kept.txt']);
  });

  it('packages arm64 binaries for AWS and no others, and leaves node_modules alone', SLOW, async () => {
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
    await promisify(execFile)(process.execPath, [findFramework(app.folder), 'package'], { cwd: app.folder, env });
    const files = Object.entries(zipOf('worker')).map(([name, bytes]) => ({
      name,
      head: Buffer.from(bytes.slice(0, 20)),
    }));
    const binaries = files.filter(({ head }) => head.toString('latin1', 1, 4) === 'ELF');
    const ARM64 = 183;
    expect(binaries.map(({ head }) => head.readUInt16LE(18))).toEqual([ARM64, ARM64, ARM64, ARM64]);
    expect(files.filter(({ name }) => /x64|darwin|musl/.test(name))).toEqual([]);
    expect(installed()).toEqual(before);
  });
}

/** It leaves the app broken, so it comes last. */
export function brokenDeploy(app: PhotosApp) {
  it("fails the deploy with the app's own line, whether it throws here or only on Lambda", SLOW, async () => {
    edit(app.folder, 'lib/greet.ts', 'if (!key)', 'if (key)');
    await expect(app.deploy()).rejects.toThrow('threw while loading: MAIL_KEY is not set (lib/greet.ts:4)');
    edit(app.folder, 'lib/greet.ts', 'if (key)', 'if (process.env.LAMBDA_TASK_ROOT)');
    await expect(app.deploy()).rejects.toThrow(
      /worker function fails on Lambda. Error: MAIL_KEY is not set\s+lib\/greet\.ts:4: if \(process/,
    );
  });
}
