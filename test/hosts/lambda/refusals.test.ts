// The real handlers on a real member, behind a Lambda endpoint that refuses the worker as the test says.
import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { json } from 'node:stream/consumers';
import { expect, it, onTestFinished, vi } from 'vitest';
import { DEFAULT_SETTINGS } from '../../../src/core/settings.ts';
import { THRESHOLDS } from '../../../src/core/thresholds.ts';
import { GridService } from '../../../src/engine/service/grid-service.ts';
import { validatorOf } from '../../../src/engine/service/start-validator.ts';
import { warmConnection } from '../../../src/hosts/lambda/connection.ts';
import { pollerHandler, terminatorHandler, workerHandler } from '../../../src/hosts/lambda/index.ts';
import { PASSING_MS_MAX } from '../../../src/hosts/lambda/refusals.ts';
import { confineToEmulator } from '../../../src/hosts/serverless/local-stage.ts';
import { defineTask } from '../../../src/index.ts';
import { Catalog } from '../../../src/tasks/catalog.ts';
import { drey } from '../../support/cli.ts';
import { describeOnMember, memberAddress, uniqueName } from '../../support/member.ts';

const app = { attempt: defineTask({ name: 'attempt', retries: 0, process: (_: null, ctx) => ctx.attempt }) };
const PAUSED = [
  429,
  'TooManyRequestsException',
  { Reason: 'ReservedFunctionConcurrentInvocationLimitExceeded' },
] as const;

function contextOf(timeoutMs: number) {
  const deadline = Date.now() + timeoutMs;
  return { getRemainingTimeInMillis: () => deadline - Date.now() };
}

async function startRefused(refusal: readonly [status: number, name: string, body: object]) {
  const handlers = { worker: workerHandler({ app }), terminator: terminatorHandler() };
  let isRefusing = true;
  const lambda = createServer((request, response) => {
    const name = /functions\/(worker|terminator)\/invocations/.exec(request.url!)?.[1] as keyof typeof handlers;
    if (!name) return void response.end('{}');
    void json(request).then(async (event) =>
      name === 'worker' && isRefusing
        ? response.writeHead(refusal[0], { 'x-amzn-errortype': refusal[1] }).end(JSON.stringify(refusal[2]))
        : response.end(JSON.stringify(await handlers[name](event, contextOf(60_000)))),
    );
  });
  await once(lambda.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => lambda.close().closeAllConnections());
  const topic = { ...DEFAULT_SETTINGS.topic, name: uniqueName('refusals') };
  const deployment = {
    settings: { ...DEFAULT_SETTINGS, topic },
    hazelcast: { network: { clusterMembers: [memberAddress()] } },
    functions: { poller: 'poller', worker: 'worker', terminator: 'terminator' },
    workers: 4,
    workerTimeoutMs: 60_000,
  };
  vi.stubEnv('DREY_DEPLOYMENT', JSON.stringify(deployment));
  vi.stubEnv('AWS_REGION', 'us-east-1');
  vi.stubEnv('AWS_ENDPOINT_URL', `http://127.0.0.1:${(lambda.address() as AddressInfo).port}`);
  confineToEmulator(process.env);
  const { store } = await warmConnection().get();
  const validator = validatorOf(new Catalog(app, 'The test'));
  const service = new GridService({ store, validator, close: () => Promise.resolve() });
  await service.start({ task: 'attempt', id: 'a', input: null });
  return {
    store,
    service,
    poll: (timeoutMs = 60_000) => pollerHandler()({}, contextOf(timeoutMs)),
    lift: () => void (isRefusing = false),
    status: () => drey(['status', 'a', '--hazelcast', memberAddress()], { env: { DREY_TOPIC_NAME: topic.name } }),
  };
}

describeOnMember('a service that cannot start workers', () => {
  it('says why while its worker wakes up, and spends no attempt', async () => {
    const { service, poll, lift, status } = await startRefused([409, 'CodeArtifactUserPendingException', {}]);
    const polled = poll();
    await expect.poll(() => service.state('a'), { timeout: 20_000 }).toHaveProperty('warning');
    expect((await status()).stdout).toMatch(/^STARTED .*\n.*CodeArtifactUserPendingException.*weeks idle/);
    lift();
    await polled;
    expect(await service.state('a')).toMatchObject({ status: 'COMPLETED', result: 1 });
    expect(await service.state('a')).not.toHaveProperty('warning');
  });

  it('gives up in the end, counting across pollers, and can be retried', async () => {
    const { store, service, poll, lift } = await startRefused(PAUSED);
    expect(await poll(2000)).toEqual({ outcome: 'handed over' });
    const presence = (await store.hosts.get('worker:0'))!;
    await store.hosts.announce({ ...presence, refusedSince: presence.refusedSince! - PASSING_MS_MAX });
    await poll();
    expect(await service.state('a')).toMatchObject({
      status: 'FAILED',
      errorTasks: [{ attempts: 0, message: expect.stringMatching(/reserved concurrency\. Then retry/) }],
    });
    lift();
    await service.retry('a');
    await poll();
    expect(await service.state('a')).toMatchObject({ status: 'COMPLETED', result: 1 });
  });

  it('says so if no poller comes', async () => {
    const { store, service } = await startRefused(PAUSED);
    expect(await service.state('a')).not.toHaveProperty('warning');
    await store.records.update('a', (record) => ({ ...record, startedAt: record.startedAt - THRESHOLDS.unseenMs - 1 }));
    expect((await service.state('a')).warning).toContain('No poller');
  });
});
