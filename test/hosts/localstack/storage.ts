import { execFile } from 'node:child_process';
import { rmSync } from 'node:fs';
import { ListFunctionsCommand, LambdaClient } from '@aws-sdk/client-lambda';
import { S3 } from '@aws-sdk/client-s3';
import { afterAll, beforeAll, expect, it } from 'vitest';
import { confineToEmulator } from '../../../src/hosts/serverless/local-stage.ts';
import { findFramework } from '../../../src/hosts/serverless/localstack/deploy.ts';
import { AlgorithmManager } from '../../../src/index.ts';
import { startMembers, type Members } from '../../../src/platform/member/members.ts';
import { bytesOf, digestOf, textOf } from '../../fixtures/apps/storage-tasks.ts';
import type { LocalStack } from '../../support/localstack.ts';
import type { CheckedApi } from '../../web/http/openapi-checker.ts';
import { edit, serviceFolder } from '../serverless/service-folder.ts';
import { endOf, gate, run, start } from './runs.ts';

const LARGE = { result: 15_000_000, output: 7_000_000 };

/** A service with the bucket that its deploy makes, on a member of its own. Each test builds on those before it. */
export function storage(localStack: LocalStack) {
  let members: Members;
  let folder: string;
  let url: string;
  let call: CheckedApi;
  const s3 = () => new S3({ ...localStack.clientConfig, forcePathStyle: true });
  const buckets = async () =>
    (await s3().listBuckets()).Buckets!.map(({ Name }) => Name!).filter((name) => name.includes('stored-local-drey'));
  const objects = async () => (await s3().listObjectsV2({ Bucket: (await buckets())[0] })).Contents ?? [];
  const ofRuns = async () => (await objects()).filter(({ Key }) => Key!.includes('/runs/'));
  const get = (path: string, redirect?: 'manual') =>
    fetch(url + path, { headers: { authorization: `Bearer ${localStack.token}` }, redirect });

  /** Also returns the most bytes that were seen in the bucket meanwhile. */
  async function watchedRun(task: string, input: object) {
    const id = await start(call, task, input);
    for (let peak = 0; ;) {
      const state = (await call('GET', `/algorithms/${id}?wait=0.1`)).body;
      if (state.status !== 'STARTED') return { state, peak };
      peak = Math.max(
        peak,
        (await ofRuns()).reduce((sum, { Size }) => sum + Size!, 0),
      );
    }
  }

  async function expectLargeReadable() {
    await using manager = await AlgorithmManager.create({ url, token: localStack.token });
    const algorithm = (await manager.getAlgorithm('large'))!;
    expect(digestOf([(await algorithm.result()) as string])).toBe(digestOf([textOf(2, LARGE.result)]));
    const outputs: string[] = [];
    for await (const output of algorithm.outputs()) outputs.push(digestOf([output as string]));
    expect(outputs).toEqual([digestOf([textOf(1, LARGE.output)])]);
  }

  beforeAll(async () => {
    members = await startMembers({ port: 0, fastStart: true });
    folder = serviceFolder('test/fixtures/apps/storage-tasks.ts');
    edit(folder, 'serverless.yml', 'service: drey', 'service: stored');
    ({ url, call } = await localStack.deploy(folder, { DREY_HAZELCAST: members.addresses.join(), DREY_WORKERS: '2' }));
  }, 300_000);
  afterAll(async () => {
    await members?.stop();
    rmSync(folder, { recursive: true, force: true });
  });

  it('has one bucket, in which the check of the deploy left nothing', async () => {
    expect(await buckets()).toHaveLength(1);
    expect(await objects()).toEqual([]);
  });

  it('shuffles 40 MB through the bucket, and frees them', async () => {
    const [count, bytes] = [400, 100_000];
    const { state, peak } = await watchedRun('shuffle', { count, bytes });
    expect(state).toMatchObject({ status: 'COMPLETED' });
    const groupOf = (key: number) => Array.from({ length: count / 10 }, (_, i) => bytesOf(10 * i + key, bytes));
    expect(new Map(state.result)).toEqual(
      new Map(Array.from({ length: 10 }, (_, key) => [key, digestOf(groupOf(key))])),
    );
    expect(peak).toBeGreaterThan((count * bytes) / 2);
    await expect.poll(ofRuns).toEqual([]);
  });

  it('joins 32 MB of inputs and as much of values through the bucket, and frees them', async () => {
    const [count, bytes] = [8, 4_000_000];
    const { state, peak } = await watchedRun('reverse-all', { count, bytes });
    const result = digestOf(Array.from({ length: count }, (_, seed) => bytesOf(seed, bytes).reverse()));
    expect(state).toMatchObject({ status: 'COMPLETED', result });
    expect(peak).toBeGreaterThan((count * bytes) / 2);
    await expect.poll(ofRuns).toEqual([]);
  });

  it('redirects to a result and an output that are too large for Lambda, and still lists', async () => {
    await call('POST', '/algorithms', { body: { task: 'large', input: LARGE, id: 'large' } });
    const newest = async () => (await call('GET', '/algorithms')).body.algorithms[0];
    await expect.poll(newest).toMatchObject({ id: 'large', status: 'COMPLETED', result: null, resultOmitted: true });
    const megabytes = async () => (await ofRuns()).map(({ Size }) => Math.round(Size! / 1e6)).filter(Boolean);
    await expect.poll(async () => (await megabytes()).sort((a, b) => a - b)).toEqual([7, 15]);

    const redirect = await get('/algorithms/large', 'manual');
    expect(redirect.status).toBe(303);
    const link = redirect.headers.get('location')!;
    expect(link).toMatch(/X-Amz-Expires=300&.*X-Amz-Signature=/);
    for (const response of [await fetch(link), await get('/algorithms/large')]) {
      expect([response.status, response.headers.get('content-type')]).toEqual([200, 'application/json']);
      const { result } = (await response.json()) as { result: string };
      expect(digestOf([result])).toBe(digestOf([textOf(2, LARGE.result)]));
    }
    const { outputs } = (await (await get('/algorithms/large/outputs')).json()) as { outputs: string[] };
    expect(digestOf(outputs)).toBe(digestOf([textOf(1, LARGE.output)]));
    await expectLargeReadable();
  });

  it('keeps what had ended across a restart of the member, and can retry what ran', async () => {
    const { dir, open, notes } = gate();
    const text = textOf(3, 1_000_000);
    const id = await start(call, 'held', { dir, text });
    await expect.poll(notes).toEqual(['running']);
    await members.stop();
    members = await startMembers({ port: Number(members.addresses[0]!.split(':')[1]), fastStart: true });
    await expect.poll(async () => (await call('GET', '/health')).status, { timeout: 60_000 }).toBe(200);

    await expectLargeReadable();
    expect(await endOf(call, id)).toMatchObject({
      status: 'FAILED',
      errorTasks: [{ message: expect.stringContaining('Hazelcast lost data') }],
    });
    expect((await call('GET', '/algorithms')).body.algorithms).toMatchObject(
      ['held', 'large', 'reverse-all', 'shuffle'].map((task) => ({ task })),
    );
    open();
    expect((await call('POST', `/algorithms/${id}/retry`)).status).toBe(202);
    expect(await endOf(call, id)).toMatchObject({ status: 'COMPLETED', result: digestOf([text]) });
    expect(await run(call, 'large', { result: 2, output: 2 })).toMatchObject({ result: textOf(2, 2) });
  });

  it('is removed with objects in its bucket', async () => {
    expect(await objects()).not.toEqual([]);
    const env = { ...process.env, AWS_ENDPOINT_URL: localStack.endpoint, AWS_REGION: 'us-east-1' };
    confineToEmulator(env);
    const command = [findFramework(folder), 'remove', '--stage', 'local'];
    const output = await new Promise<string>((resolve) => {
      execFile(process.execPath, command, { cwd: folder, env }, (error, stdout) => resolve(error ? stdout : ''));
    });
    // Once the stack is gone, the framework asks for a service that this LocalStack lacks.
    expect(output).toMatch(/^$|\becr\b/i);
    expect(await buckets()).toEqual([]);
    const { Functions } = await new LambdaClient(localStack.clientConfig).send(new ListFunctionsCommand());
    expect(Functions!.filter(({ FunctionName }) => FunctionName!.startsWith('stored-'))).toEqual([]);
  });
}
