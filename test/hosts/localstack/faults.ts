import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import {
  DeleteFunctionConcurrencyCommand,
  InvokeCommand,
  LambdaClient,
  PutFunctionConcurrencyCommand,
} from '@aws-sdk/client-lambda';
import { buildSync } from 'esbuild';
import { afterAll, beforeAll, expect, it, onTestFinished } from 'vitest';
import type { LocalStack } from '../../support/localstack.ts';
import { uniqueName } from '../../support/member.ts';
import type { CheckedApi } from '../../web/http/openapi-checker.ts';
import { edit, serviceFolder } from '../serverless/service-folder.ts';
import { endOf, expectWholeChain, gate, run, start } from './runs.ts';
import { newBucket } from './s3.ts';

const APP = 'examples/index.ts';
const mostAtOnce = (spans: { from: number; to: number }[]) =>
  Math.max(...spans.map((one) => spans.filter(({ from, to }) => from <= one.from && one.from < to).length));

/** The real serverless.yml under another name, with an app that misbehaves. */
export function faults(localStack: LocalStack) {
  const variables = { DREY_TOPIC_NAME: uniqueName('faults'), DREY_WORKERS: '4' };
  let folder: string;
  let url: string;
  let call: CheckedApi;
  const deploy = async () => ({ url, call } = await localStack.deploy(folder, variables));
  const lambda = () => new LambdaClient(localStack.clientConfig);
  const invocations = async (name: string) =>
    (await localStack.logs(`faults-local-${name}`)).filter((line) => line.startsWith('START')).length;

  beforeAll(async () => {
    folder = serviceFolder('test/fixtures/apps/lambda-tasks.ts');
    edit(folder, 'serverless.yml', 'service: drey', 'service: faults');
    await deploy();
  }, 300_000);
  afterAll(() => rmSync(folder, { recursive: true, force: true }));

  it('runs tasks in several worker invocations at once', async () => {
    const { result } = await run(call, 'spans', { count: 4, ms: 3000 });
    expect(mostAtOnce(result)).toBeGreaterThan(1);
    expect(new Set(result.map(({ pid }: { pid: number }) => pid)).size).toBeGreaterThan(1);
  });

  it('takes 1,000 hops in under 20 invocations', async () => {
    const before = await invocations('worker');
    const state = await run(call, 'hop', { left: 1000 });
    expect(state).toMatchObject({ status: 'COMPLETED', tasksCompleted: 1001 });
    await expect.poll(() => invocations('worker')).toBeGreaterThan(before);
    expect((await invocations('worker')) - before).toBeLessThan(20);
  });

  it('runs a pipeline from one bucket on S3 to another', async () => {
    const [{ s3, Bucket: from }, { Bucket: to }] = [await newBucket(localStack), await newBucket(localStack)];
    await s3.putObject({ Bucket: from, Key: 'in/a.csv', Body: `city,n\n${'Oslo,1\n"Rome, IT",2\n'.repeat(100)}` });
    await s3.putObject({ Bucket: from, Key: 'in/b.csv', Body: 'city,n\nOslo,5\n' });
    expect(await run(call, 'totals', { from: `s3a://${from}/in`, to: `s3://${to}/out` })).toMatchObject({
      status: 'COMPLETED',
      result: { written: 2 },
    });
    const Key = 'out/part-00000.drey.csv';
    expect((await s3.listObjectsV2({ Bucket: to })).Contents).toMatchObject([{ Key }]);
    const { Body } = await s3.getObject({ Bucket: to, Key });
    expect(await Body!.transformToString()).toBe('city,total\nOslo,105\n"Rome, IT",200\n');
  });

  it.each(['sleeper', 'spinner'])(
    'gives TIMEOUT for a %s past its limit, once the terminator can run',
    async (task) => {
      const FunctionName = 'faults-local-terminator';
      await lambda().send(new PutFunctionConcurrencyCommand({ FunctionName, ReservedConcurrentExecutions: 0 }));
      const workersBefore = await invocations('worker');
      const id = await start(call, task);
      await expect.poll(() => invocations('worker')).toBeGreaterThan(workersBefore);
      const held = await call('GET', `/algorithms/${id}?wait=1`);
      await lambda().send(new DeleteFunctionConcurrencyCommand({ FunctionName }));
      expect(held.body.status).toBe('STARTED');
      expect(await endOf(call, id)).toMatchObject({ status: 'TIMEOUT', errorTasks: [{ name: task }] });
    },
  );

  it('retries a worker that exits, and says how it ended when the retries run out', async () => {
    expect(await run(call, 'exits', 1)).toMatchObject({ status: 'COMPLETED', result: 2 });
    expect(await run(call, 'exits', 9)).toMatchObject({
      status: 'FAILED',
      errorTasks: [{ attempts: 2, message: expect.stringContaining('Runtime exited with error: exit status 7') }],
    });
  });

  it('stops a running tree on DELETE, and then goes idle', async () => {
    const pollersBefore = await invocations('poller');
    const id = await start(call, 'endless', 2);
    await expect.poll(async () => (await call('GET', `/algorithms/${id}`)).body.tasksCompleted).toBeGreaterThan(5);
    await call('DELETE', `/algorithms/${id}`);
    expect(await endOf(call, id)).toMatchObject({ status: 'TERMINATED' });
    await expect.poll(() => invocations('poller')).toBeGreaterThan(pollersBefore);
    let last = -1;
    const isStill = async () => last === (last = await invocations('worker'));
    await expect.poll(isStill, { interval: 1500 }).toBe(true);
  });

  it('loses no task and no attempt to throttling', async () => {
    const FunctionName = 'faults-local-worker';
    await lambda().send(new PutFunctionConcurrencyCommand({ FunctionName, ReservedConcurrentExecutions: 1 }));
    onTestFinished(async () => {
      await lambda().send(new DeleteFunctionConcurrencyCommand({ FunctionName }));
    });
    const { result } = await run(call, 'spans', { count: 6, ms: 300 });
    expect(result).toMatchObject(Array.from({ length: 6 }, () => ({ attempt: 1 })));
    expect(mostAtOnce(result)).toBe(1);
  });

  it('recognises a task and a FatalError when starter and worker are minified apart', async () => {
    const outfile = join(folder, 'starter.mjs');
    buildSync({
      stdin: {
        contents: `export { AlgorithmManager } from 'drey'; export { fatal } from './${APP}';`,
        resolveDir: folder,
      },
      banner: { js: "import { createRequire as _r } from 'node:module'; const require = _r(import.meta.url);" },
      bundle: true,
      minify: true,
      platform: 'node',
      format: 'esm',
      external: ['esbuild'],
      outfile,
    });
    const { AlgorithmManager, fatal } = await import(pathToFileURL(outfile).href);
    const manager = await AlgorithmManager.create({ url, token: localStack.token });
    onTestFinished(() => manager.close());
    const algorithm = await manager.solveAlgorithm(fatal());
    await expect(algorithm.result()).rejects.toThrow('No use trying again');
    expect(await algorithm.state()).toMatchObject({
      status: 'FAILED',
      errorTasks: [{ name: 'fatal', attempts: 1, stack: expect.stringMatching(/examples\/index\.ts:\d+/) }],
    });
  });

  it('finishes across a redeploy that edits a task, and can retry after one that removes it', async () => {
    const { dir, open, notes } = gate();
    const edited = await start(call, 'gated', { dir, next: 'edited' });
    const removed = await start(call, 'gated', { dir, next: 'removed' });
    await expect.poll(() => notes().length).toBeGreaterThan(2);
    edit(folder, APP, 'first edition', 'second edition');
    edit(folder, APP, 'export const removed', 'const removed');
    await deploy();
    open();
    // LocalStack has killed the old poller. This is the watchdog, sooner than its schedule.
    const watchdog = new InvokeCommand({ FunctionName: 'faults-local-terminator' });
    const statusAfterWatchdog = async () => {
      await lambda().send(watchdog);
      return (await call('GET', `/algorithms/${edited}?wait=1`)).body.status;
    };
    await expect.poll(statusAfterWatchdog, { timeout: 90_000 }).not.toBe('STARTED');
    expect(await endOf(call, edited)).toMatchObject({ status: 'COMPLETED', result: 'second edition' });
    expect(await endOf(call, removed)).toMatchObject({
      status: 'FAILED',
      errorTasks: [{ message: expect.stringContaining('Unknown task "removed"') }],
    });

    edit(folder, APP, 'const removed', 'export const removed');
    // For the next test, which is so spared a deploy.
    edit(folder, 'serverless.yml', 'timeout: 900', 'timeout: 2');
    await deploy();
    await call('POST', `/algorithms/${removed}/retry`);
    expect(await endOf(call, removed)).toMatchObject({ status: 'COMPLETED', result: 'present' });
  }, 400_000);

  it('spans more than 17 hand-overs, and runs no finished task again', async () => {
    const { dir, open, notes } = gate();
    const before = await invocations('poller');
    const id = await start(call, 'chain', { dir, link: 0 });
    await expect.poll(() => invocations('poller'), { interval: 1000, timeout: 100_000 }).toBeGreaterThan(before + 19);
    open();
    expectWholeChain(await endOf(call, id), notes());
  });
}
