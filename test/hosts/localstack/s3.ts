import { randomBytes, randomUUID } from 'node:crypto';
import { buffer } from 'node:stream/consumers';
import { S3 } from '@aws-sdk/client-s3';
import { afterAll, beforeAll, beforeEach, describe, expect, it, vi } from 'vitest';
import { retryOutage } from '../../../src/core/timing.ts';
import { s3Store } from '../../../src/pipeline/files/stores/s3.ts';
import { fromFiles } from '../../../src/pipeline/index.ts';
import { PATIENCE } from '../../../src/pipeline/patience.ts';
import { createClock } from '../../../src/platform/host/environment.ts';
import { s3Storage } from '../../../src/platform/storage/s3.ts';
import { namesIn, put, refusalOf, remoteSuite } from '../../pipeline/files-suite.ts';
import { patienceSuite } from '../../pipeline/patience-suite.ts';
import { FaultyProxy } from '../../support/faulty-proxy.ts';
import type { LocalStack } from '../../support/localstack.ts';

export async function newBucket(localStack: LocalStack) {
  const s3 = new S3({ ...localStack.clientConfig, forcePathStyle: true });
  const Bucket = randomUUID();
  await s3.createBucket({ Bucket });
  return { s3, Bucket };
}

export function s3Files(localStack: LocalStack) {
  const newRoot = async () => `s3://${(await newBucket(localStack)).Bucket}`;
  const small = { pageKeys: 2, partBytes: 5 * 2 ** 20, copyBytes: 5 * 2 ** 20 };
  const proxy = () => FaultyProxy.to(Number(new URL(localStack.endpoint).port));
  let shared: string;
  beforeAll(async () => void (shared = await newRoot()));
  beforeEach(() => {
    const variables = {
      AWS_ENDPOINT_URL: localStack.endpoint,
      AWS_ENDPOINT_URL_S3: undefined,
      AWS_PROFILE: undefined,
      AWS_REGION: 'us-east-1',
      AWS_ACCESS_KEY_ID: 'test',
      AWS_SECRET_ACCESS_KEY: 'test',
      AWS_EC2_METADATA_DISABLED: 'true',
    };
    for (const [name, value] of Object.entries(variables)) vi.stubEnv(name, value);
  });
  afterAll(() => void vi.unstubAllEnvs());

  function rootOn(port: number) {
    vi.stubEnv('AWS_ENDPOINT_URL', `http://127.0.0.1:${port}`);
    return `${shared}/${randomUUID()}`;
  }

  remoteSuite({ newRoot, rootOn, proxy });

  describe("the engine's own client", () =>
    patienceSuite({
      proxy,
      async store(port, text) {
        const storage = s3Storage(rootOn(port), async () => localStack.clientConfig.credentials);
        const use = <Result>(call: () => Promise<Result>) => retryOutage(createClock(), PATIENCE.outageMs, call);
        await use(() => storage.write('folder/a', [Buffer.from(text)], true));
        return () => use(async () => (await storage.read((await storage.list('folder'))[0]!))!.toString());
      },
    }));

  it('lists page after page', async () => {
    const store = s3Store(await newRoot(), small);
    const names = ['a', 'b', 'c', 'd', 'e'];
    for (const name of names) await put(store, name);
    expect(await namesIn(store)).toEqual(names);
  });

  it('publishes an object too large for one copy, and leaves no upload open', async () => {
    const { s3, Bucket } = await newBucket(localStack);
    const store = s3Store(`s3://${Bucket}`, small);
    const bytes = randomBytes(small.partBytes + 10);
    const uploads = async () => (await s3.listMultipartUploads({ Bucket })).Uploads ?? [];
    const dropped = await store.write('dropped');
    await dropped.write(bytes);
    expect(await uploads()).toHaveLength(1);
    await dropped.abort();
    await put(store, 'from', bytes);
    await store.publish('from', 'to');
    const files = await store.list(false);
    expect(files).toMatchObject([{ name: 'to' }]);
    expect((await buffer(store.read(files[0]!, 0, files[0]!.size))).equals(bytes)).toBe(true);
    expect(await uploads()).toEqual([]);
  });

  it('fails at once on a bucket that does not exist', async () => {
    expect(await refusalOf(() => fromFiles('s3://absent/in'))).toContain('s3://absent/in cannot be used (NoSuchBucket');
  });
}
