import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { FORMAT } from '../../../src/core/protocol/format.ts';
import { newChunk, newRun } from '../../../src/core/protocol/run.ts';
import { Scheduler } from '../../../src/core/scheduler/scheduler.ts';
import { checkTaskLimit, taskLimitMs } from '../../../src/hosts/lambda/deployment.ts';
import { Functions, PAYLOAD_BYTES_MAX } from '../../../src/hosts/lambda/functions.ts';
import { INVOKE_ERRORS } from '../../../src/hosts/lambda/invoke-errors.ts';
import { LambdaInvoker } from '../../../src/hosts/lambda/invoker.ts';
import { LAMBDA_PACE } from '../../../src/hosts/lambda/pace.ts';
import { workersOf } from '../../../src/hosts/lambda/poller.ts';
import { LASTING_MS_MAX, PASSING_MS_MAX } from '../../../src/hosts/lambda/refusals.ts';
import { Warm } from '../../../src/hosts/lambda/warm.ts';
import { workerHandler } from '../../../src/hosts/lambda/worker.ts';
import { createClock } from '../../../src/platform/host/environment.ts';
import * as app from '../../fixtures/apps/scaling-tasks.ts';

/** The real SDK against a loopback endpoint that answers as the test says. */
async function invokerAgainst(respond, size = 8) {
  const requests = [];
  const server = createServer((request, response) => {
    requests.push(response);
    request.resume().on('end', () => respond(response, requests));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  vi.stubEnv('AWS_ENDPOINT_URL', `http://127.0.0.1:${server.address().port}`);
  vi.stubEnv('AWS_REGION', 'us-east-1');
  vi.stubEnv('AWS_ACCESS_KEY_ID', 'test');
  vi.stubEnv('AWS_SECRET_ACCESS_KEY', 'test');
  vi.stubEnv('AWS_EC2_METADATA_DISABLED', 'true');
  onTestFinished(() => {
    server.close().closeAllConnections();
    vi.unstubAllEnvs();
  });
  const clock = { time: 10_000, now: () => clock.time, date: () => clock.time };
  const log = { warn: vi.fn() };
  const functions = new Functions();
  return { invoker: new LambdaInvoker(functions, 'worker', size, clock, log), functions, requests, clock, log, server };
}

const failing = (errorType, errorMessage) => (response) =>
  response.writeHead(200, { 'x-amz-function-error': 'Unhandled' }).end(JSON.stringify({ errorType, errorMessage }));
const refusing = (status, type) => (response) => response.writeHead(status, { 'x-amzn-errortype': type }).end('{}');

describe('the Lambda invoker', () => {
  it('sends its format, so that an older worker refuses the batch and no task is blamed', async () => {
    const worker = workerHandler({ app });
    const invoke = async (_, event) => ({
      failed: false,
      payload: await worker({ ...event, drey: event.drey + 1 }, {}),
    });
    const invoker = new LambdaInvoker({ invoke }, 'worker', 1, createClock());
    const end = await invoker.launch({ stay: {} });
    expect(end).toEqual({ type: 'interrupted', message: expect.stringContaining('Upgrade Drey') });
  });

  it.each([
    ['a reply', (response) => response.end('{"last":"a"}'), 'returned'],
    ['a worker that cannot reach the grid', (response) => response.end('{"unreachable":"down"}'), 'interrupted'],
    ['an exit', failing('Runtime.ExitError', 'Runtime exited with error: exit status 1'), 'died'],
    [
      'the alarm of a blocked task',
      failing('Runtime.ExitError', 'Runtime exited with error: signal: alarm clock'),
      'overran',
    ],
    ['a timeout', failing('Sandbox.Timedout', 'after 3.00 seconds'), 'overran'],
    ['a timeout in the older wording', failing(undefined, 'Task timed out after 3.00 seconds'), 'overran'],
    ['a throttle', refusing(429, 'TooManyRequestsException'), 'refused'],
    ['a missing permission', refusing(403, 'AccessDeniedException'), 'refused'],
    ['an error of the service', refusing(500, 'ServiceException'), 'unknown'],
    ['a reset', (response) => response.destroy(), 'unknown'],
  ])('reads %s, and sends the batch once', async (_, respond, type) => {
    const { invoker, requests } = await invokerAgainst(respond);
    expect(await invoker.launch({})).toMatchObject({ type });
    expect(requests).toHaveLength(1);
  });

  it('starts a crowd a few at a time, and more as soon as those are sent', async () => {
    const { invoker, requests } = await invokerAgainst(() => {}, 100);
    let launched = 0;
    const fill = () => {
      for (; invoker.free() > 0; launched++) void invoker.launch({});
    };
    const stop = invoker.onFree(fill);
    fill();
    expect(launched).toBe(16);
    await expect.poll(() => requests.length).toBe(100);
    stop();
  });

  it('keeps more invocations open than the SDK would by default', async () => {
    const answerAll = (_, requests) =>
      requests.length === 120 && requests.forEach((held) => held.writableEnded || held.end('{}'));
    const { invoker } = await invokerAgainst(answerAll, 120);
    const ends = await Promise.all(Array.from({ length: 120 }, () => invoker.launch({})));
    expect(new Set(ends.map(({ type }) => type))).toEqual(new Set(['returned']));
  });

  it('says when a request has left, so that dropping it then loses no batch', async () => {
    const { invoker, requests } = await invokerAgainst(() => {}, 50);
    const launch = (drop: AbortController) => invoker.launch({}, drop.signal, () => setTimeout(() => drop.abort(), 1));
    await Promise.all(Array.from({ length: 50 }, () => launch(new AbortController())));
    await expect.poll(() => requests.length).toBe(50);
  });

  it('pauses on a throttle, then opens up step by step', async () => {
    const { invoker, clock } = await invokerAgainst(refusing(429, 'TooManyRequestsException'));
    await invoker.launch({});
    const free = [0, 200, 1000, 1000, 1000, 1000, 1000, 1000, 1000].map((ms) => ((clock.time += ms), invoker.free()));
    expect(free).toEqual([0, 1, 2, 3, 4, 5, 7, 8, 8]);
  });

  it('sends an event at the payload limit, and none past it', async () => {
    const { invoker, requests } = await invokerAgainst((response) => response.end('{}'));
    const room = PAYLOAD_BYTES_MAX - JSON.stringify({ drey: FORMAT, text: '' }).length;
    const text = 'é'.repeat(room >> 1) + 'x'.repeat(room % 2);
    expect(await invoker.launch({ text })).toEqual({ type: 'returned' });
    expect(await invoker.launch({ text: `${text}x` })).toMatchObject({
      type: 'died',
      message: expect.stringContaining('limit'),
    });
    expect(requests).toHaveLength(1);
  });
});

describe("the SDK's errors for Invoke", () => {
  const sdk = (file) =>
    readFileSync(new URL(`../../../node_modules/@aws-sdk/client-lambda/${file}`, import.meta.url), 'utf8');
  const listed = Array.from(
    sdk('dist-types/commands/InvokeCommand.d.ts').matchAll(/@throws {@link (\w+)} \(/g),
    ([, name]) => name,
  );
  const model = sdk('dist-es/schemas/schemas_0.js');
  const statusOf = (name) => Number(new RegExp(`var ${name}\\$ = [^}]*_hE]: (\\d+)`).exec(model)[1]);

  it('are all classified', () => {
    expect([...INVOKE_ERRORS.keys()].sort()).toEqual(listed.sort());
  });

  it.each(listed)('%s is acted on, and named', async (name) => {
    const { invoker, clock } = await invokerAgainst(refusing(statusOf(name), name));
    const [meaning] = INVOKE_ERRORS.get(name);
    await invoker.launch({});
    clock.time += LASTING_MS_MAX;
    const end = await invoker.launch({});
    expect(end.type).toBe({ passing: 'refused', lasting: 'refused', batch: 'died', unknown: 'unknown' }[meaning]);
    expect(end.message ?? invoker.obstacle().message).toContain(name);
    expect(invoker.obstacle()?.isFinal).toBe(meaning === 'batch' ? undefined : meaning === 'lasting');
    // Those of a function that is waking up.
    if (/Pending|NotReady/.test(name)) expect(meaning).toBe('passing');
  });
});

describe('a refusal', () => {
  it('is logged now and then, shown once it lasts, and final in the end', async () => {
    const body = { Reason: 'ReservedFunctionConcurrentInvocationLimitExceeded', message: 'Rate Exceeded.' };
    const { invoker, clock, log } = await invokerAgainst((response) =>
      response.writeHead(429, { 'x-amzn-errortype': 'TooManyRequestsException' }).end(JSON.stringify(body)),
    );
    const after = async (ms) => ((clock.time += ms), await invoker.launch({}), invoker.obstacle());
    const message = expect.stringMatching(/Rate Exceeded\. Raise or remove .* reserved concurrency/);
    expect(await after(0)).toBeUndefined();
    expect(await after(2000)).toEqual({ message, isFinal: false });
    expect(log.warn.mock.calls).toEqual([[expect.any(String), { cause: message }]]);
    expect(await after(PASSING_MS_MAX)).toEqual({ message, isFinal: true });
    invoker.committed();
    expect(await after(2000)).toBeUndefined();
  });

  it('is what a closed port counts as', async () => {
    const { invoker, server, log } = await invokerAgainst(() => {});
    await once(server.close(), 'close');
    expect(await invoker.launch({})).toEqual({ type: 'refused' });
    expect(log.warn.mock.calls[0][1].cause).toMatch(/ECONNREFUSED.*a route to Lambda's API/);
  });

  it('does not quote a signed request', async () => {
    const message = 'The signature does not match.\n\nThe Canonical String:\nx-amz-security-token:the-secret';
    const { invoker, log } = await invokerAgainst((response) =>
      response.writeHead(403, { 'x-amzn-errortype': 'InvalidSignatureException' }).end(JSON.stringify({ message })),
    );
    await invoker.launch({});
    expect(log.warn.mock.calls[0][1].cause).toContain('does not match');
    expect(log.warn.mock.calls[0][1].cause).not.toContain('the-secret');
  });
});

it.each([
  [{ reserved: 800, unreserved: 200, count: 1 }, 800],
  [{ reserved: 100, unreserved: 900, count: 4 }, 25],
  [{ reserved: 0, unreserved: 1000, count: 1 }, 800],
  [{ unreserved: 10, count: 1 }, 6],
])('%o gives each topic %i workers', async ({ reserved, unreserved, count }, workers) => {
  const { functions } = await invokerAgainst((response) =>
    response.end(
      JSON.stringify(
        response.req.url.endsWith('/functions/worker/concurrency')
          ? { ReservedConcurrentExecutions: reserved }
          : { AccountLimit: { UnreservedConcurrentExecutions: unreserved } },
      ),
    ),
  );
  expect(workersOf({ workers: 800, settings: { topic: { count } } }, await functions.concurrency('worker'))).toBe(
    workers,
  );
});

it('a socket is reused, but not after a freeze, in which it may have died unnoticed', async () => {
  const [seen, dead] = [new Set(), new Set()];
  const { invoker } = await invokerAgainst((response) => {
    seen.add(response.socket);
    return dead.has(response.socket) ? response.destroy() : response.end('{}');
  });
  await invoker.launch({});
  await invoker.launch({});
  expect(seen.size).toBe(1);
  for (const socket of seen) dead.add(socket);
  vi.setSystemTime(Date.now() + 600_000);
  onTestFinished(() => void vi.useRealTimers());
  expect(await invoker.launch({})).toEqual({ type: 'returned' });
});

it('no batch passes the payload limit, even of the bulkiest inline tasks', () => {
  const kind = { name: 'bulky', retries: 0, perWorker: 10_000 };
  const start = { run: 'R', epoch: 0, algorithmId: 'a', priority: 1, limits: {} };
  const run = newRun(start, newChunk('root', kind, 1, 'x'));
  for (let i = 0; i < 3000; i++) run.chunks.set(`c${i}`, newChunk(`c${i}`, kind, 1, '€'.repeat(4096)));
  const scheduler = new Scheduler({ name: 'p', shard: 0, mode: 'priority', pace: LAMBDA_PACE });
  scheduler.addRun(run, 0);
  scheduler.saved(run);
  let tasks = 0;
  for (let batch; (batch = scheduler.next(1, 0)); tasks += batch.parts.length) {
    expect(Buffer.byteLength(JSON.stringify(batch))).toBeLessThan(PAYLOAD_BYTES_MAX);
  }
  expect(tasks).toBe(3001);
});

it("a task's limit is refused only past what the worker's timeout can honour", () => {
  expect(() => checkTaskLimit({ name: 'slow', maxDurationMs: taskLimitMs(60_000) }, 60_000)).not.toThrow();
  expect(() => checkTaskLimit({ name: 'slow', maxDurationMs: 60_000 }, 60_000)).toThrow(/"slow".*timeout of 60 s/);
});

it('a warm connection is reused, and replaced after a freeze or a failure', async () => {
  let now = 1e6;
  let opened = 0;
  const closed = [];
  const open = async () => (++opened === 1 ? Promise.reject(new Error('down')) : opened);
  const warm = new Warm(
    open,
    async (connection) => void closed.push(connection),
    () => now,
  );
  await expect(warm.get()).rejects.toThrow('down');
  expect(await warm.get()).toBe(2);
  now += 5000;
  expect(await warm.get()).toBe(2);
  now += 70_000;
  expect(await warm.get()).toBe(3);
  expect(closed).toEqual([2]);
});
