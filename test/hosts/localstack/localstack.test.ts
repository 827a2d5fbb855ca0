import { execSync } from 'node:child_process';
import { readdirSync, readFileSync, readlinkSync } from 'node:fs';
import { LambdaClient, PutFunctionEventInvokeConfigCommand } from '@aws-sdk/client-lambda';
import { beforeAll, describe, expect, it, vi } from 'vitest';
import { openDashboard } from '../../web/dashboard/browser.ts';
import { checkedApi, type CheckedApi } from '../../web/http/openapi-checker.ts';
import { describeOnLocalStack } from '../../support/localstack.ts';
import { faults } from './faults.ts';
import { brokenDeploy, packaging } from './packaging.ts';
import { photosApp } from './photos-app.ts';
import { endOf, run, start } from './runs.ts';
import { s3Files } from './s3.ts';
import { storage } from './storage.ts';
import { failureAndTime } from './time.ts';
import { scheduleTrigger, triggers } from './triggers.ts';

/** The addresses on which processes listen, in the hexadecimal of Linux's socket tables. */
function listenersOf(pids: number[]) {
  const targetOf = (link: string) => {
    try {
      return readlinkSync(link);
    } catch {
      return 'closed since';
    }
  };
  const open = pids.flatMap((pid) => readdirSync(`/proc/${pid}/fd`).map((fd) => targetOf(`/proc/${pid}/fd/${fd}`)));
  return readdirSync('/proc/net')
    .filter((table) => /^tcp6?$/.test(table))
    .flatMap((table) => readFileSync(`/proc/net/${table}`, 'utf8').split('\n'))
    .map((row) => row.trim().split(/ +/))
    .filter((row) => row[3] === '0A' && open.includes(`socket:[${row[9]}]`))
    .map((row) => row[1]!.split(':')[0]!);
}

describeOnLocalStack('the service on LocalStack', (localStack) => {
  let call: CheckedApi;
  let orphan: string;
  let revived: Promise<boolean>;
  const pollers = () => localStack.processes().filter(({ command }) => command.endsWith(' drey-local-poller'));
  beforeAll(async () => {
    call = await checkedApi(localStack.url, localStack.token);
  });

  it('prints a curl line that works', () => {
    const line = /^ *(curl .*)/m.exec(localStack.output)![1]!;
    expect(execSync(line, { encoding: 'utf8', stdio: 'pipe', env: { PATH: process.env.PATH } })).toContain(
      '"hello-world"',
    );
  });

  it.runIf(process.platform === 'linux')('listens on loopback only', () => {
    const addresses = listenersOf(localStack.processes().map(({ pid }) => pid));
    expect(addresses.length).toBeGreaterThanOrEqual(2);
    expect(addresses.filter((address) => !/^(0{16}FFFF0000)?0100007F$|^0{24}01000000$/.test(address))).toEqual([]);
  });

  it('refuses bad requests, and starts nothing', async () => {
    const post = async (body: unknown, headers = {}) => (await call('POST', '/algorithms', { body, headers })).status;
    expect(await post({ task: 'hello-world' }, { authorization: 'Bearer wrong' })).toBe(401);
    expect(await post('{"task":')).toBe(400);
    expect(await post({ task: 'hello-word' })).toBe(404);
    expect(Object.values((await call('GET', '/algorithms')).body)).toContainEqual([]);
  });

  it('gives 10 for hello world', async () => {
    expect(await run(call, 'hello-world', { waitMs: 500 })).toMatchObject({ status: 'COMPLETED', result: 10 });
  });

  it('counts 16,000 nodes in UTS T1 at depth 6', async () => {
    expect(await run(call, 'uts', { tree: 'T1', d: 6 })).toMatchObject({
      status: 'COMPLETED',
      result: { nodes: 16_000 },
    });
  });

  it('starts one algorithm for twenty equal POSTs at once', async () => {
    const body = { task: 'hello-world', input: { count: 1, waitMs: 0 }, id: 'twenty' };
    const replies = await Promise.all(Array.from({ length: 20 }, () => call('POST', '/algorithms', { body })));
    expect(replies.map(({ status }) => status).sort((a, b) => a - b)).toEqual([...Array(19).fill(200), 202]);
    expect(await endOf(call, 'twenty')).toMatchObject({ status: 'COMPLETED', result: 1, tasksCompleted: 3 });
  });

  it('serves the dashboard behind its path prefix', async (context) => {
    const { page, faults: pageFaults } = await openDashboard(context, localStack.url.replace(/\/$/, ''));
    await page.getByLabel('Token').fill(localStack.token);
    await page.keyboard.press('Enter');
    await page.getByRole('heading', { name: 'Algorithms' }).waitFor();
    await page.goto(`${page.url()}/`);
    await page.getByRole('option', { name: 'hello-world', exact: true }).waitFor({ state: 'attached' });
    expect(pageFaults).toEqual([]);
  });

  // The schedule fires once a minute, so the suite of faults runs in the meantime.
  it('has its poller killed in mid-run', async () => {
    // Lambda's own retry of the event would revive it too.
    await new LambdaClient(localStack.clientConfig).send(
      new PutFunctionEventInvokeConfigCommand({ FunctionName: 'drey-local-poller', MaximumRetryAttempts: 0 }),
    );
    orphan = await start(call, 'hello-world', { count: 2, waitMs: 5000 });
    await expect.poll(async () => (await call('GET', `/algorithms/${orphan}`)).body.tasksCompleted).toBe(1);
    for (const { pid } of pollers()) process.kill(pid, 'SIGKILL');
    await expect.poll(pollers).toEqual([]);
    // It is looked for from now on, since LocalStack ends a process that has been idle for ten minutes.
    revived = vi.waitUntil(() => pollers().length > 0, { timeout: 300_000, interval: 1000 }).catch(() => false);
  });

  describe('files on S3', () => s3Files(localStack));

  describe('with storage', () => storage(localStack));

  describe('beside an app from drey init', () => {
    const app = photosApp(localStack);
    failureAndTime(app, () => {
      describe('with triggers', () => triggers(localStack, app));
      describe('with packages, files and secrets', () => packaging(localStack, app));
      describe('with a faulty app', () => faults(localStack));
      scheduleTrigger(app);
    });
    brokenDeploy(app);
  });

  it('has revived the killed poller by its scheduled watchdog', async () => {
    // No request reaches this service before a poller is back.
    expect(await revived).toBe(true);
    expect(await endOf(call, orphan)).toMatchObject({ status: 'COMPLETED', result: 2 });
  });

  it('leaves no process and no file after Ctrl-C', async () => {
    const pids = localStack.processes().map(({ pid }) => pid);
    expect(await localStack.interrupt()).toBe(0);
    const running = execSync('ps -Ao pid=', { encoding: 'utf8' }).split('\n').map(Number);
    expect(pids.filter((pid) => running.includes(pid))).toEqual([]);
    expect(readdirSync(localStack.scratch)).toEqual([]);
  });
});
