// LocalStack's shortest timeout is a second. Here the real handlers run in this process, on a real member, behind a
// small Lambda endpoint that gives the poller a fifth of that.
import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { json } from 'node:stream/consumers';
import { afterAll, beforeAll, expect, it, vi } from 'vitest';
import { DEFAULT_SETTINGS } from '../../../src/core/settings.ts';
import type { Deployment } from '../../../src/hosts/lambda/deployment.ts';
import { apiHandler, pollerHandler, terminatorHandler, workerHandler } from '../../../src/hosts/lambda/index.ts';
import { confineToEmulator } from '../../../src/hosts/serverless/local-stage.ts';
import * as app from '../../fixtures/apps/lambda-tasks.ts';
import { checkedApi, type CheckedApi } from '../../web/http/openapi-checker.ts';
import { endOf, expectWholeChain, gate, run, start } from '../localstack/runs.ts';
import { describeOnMember, memberAddress, uniqueName } from '../../support/member.ts';

const POLLER_MS = 200;
const WORKER_MS = 60_000;

function contextOf(timeoutMs: number) {
  const deadline = Date.now() + timeoutMs;
  return { getRemainingTimeInMillis: () => deadline - Date.now() };
}

describeOnMember('a poller with little time', () => {
  const handlers = { poller: pollerHandler(), worker: workerHandler({ app }), terminator: terminatorHandler() };
  let handOvers = 0;
  let call: CheckedApi;

  const lambda = createServer((request, response) => {
    const name = /functions\/(\w+)\/invocations/.exec(request.url!)?.[1] as keyof typeof handlers | undefined;
    if (!name) return void response.end('{}');
    void json(request).then(async (event) => {
      if (name !== 'poller') return response.end(JSON.stringify(await handlers[name](event, contextOf(WORKER_MS))));
      response.writeHead(202).end();
      const { outcome } = (await handlers.poller(event, contextOf(POLLER_MS))) as { outcome: string };
      if (outcome === 'handed over') handOvers++;
    });
  });

  beforeAll(async () => {
    await once(lambda.listen(0, '127.0.0.1'), 'listening');
    const deployment: Deployment = {
      settings: {
        ...DEFAULT_SETTINGS,
        topic: { ...DEFAULT_SETTINGS.topic, name: uniqueName('hand-overs') },
        limits: { ...DEFAULT_SETTINGS.limits, maxTasks: 500 },
      },
      hazelcast: { network: { clusterMembers: [memberAddress()] } },
      functions: { poller: 'poller', worker: 'worker', terminator: 'terminator' },
      workers: 100,
      workerTimeoutMs: WORKER_MS,
    };
    vi.stubEnv('DREY_DEPLOYMENT', JSON.stringify(deployment));
    vi.stubEnv('DREY_API_TOKEN', 'token');
    vi.stubEnv('AWS_REGION', 'us-east-1');
    vi.stubEnv('AWS_ENDPOINT_URL', `http://127.0.0.1:${(lambda.address() as AddressInfo).port}`);
    confineToEmulator(process.env);
    const api = apiHandler({ app });
    call = await checkedApi('http://api.invalid', 'token', async (request) => {
      const { pathname: path, searchParams } = new URL(request.url);
      const event = {
        httpMethod: request.method,
        path,
        headers: Object.fromEntries(request.headers),
        queryStringParameters: Object.fromEntries(searchParams),
        body: await request.text(),
      };
      const { statusCode: status, headers, body } = await api(event, contextOf(29_000));
      return new Response(body, { status, headers });
    });
  });
  afterAll(() => lambda.close().closeAllConnections());

  it('finishes a run that spans 100 hand-overs, and runs no task twice', async () => {
    const { dir, open, notes } = gate();
    const id = await start(call, 'chain', { dir, link: 0 });
    await expect.poll(() => handOvers, { timeout: 100_000 }).toBeGreaterThanOrEqual(100);
    open();
    expectWholeChain(await endOf(call, id), notes());
  });

  it('stops a task that spawns for ever, and names the setting', async () => {
    expect(await run(call, 'endless', 10)).toMatchObject({
      status: 'FAILED',
      errorTasks: [{ message: expect.stringContaining('limits.maxTasks') }],
    });
  });
});
