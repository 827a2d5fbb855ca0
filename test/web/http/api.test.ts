import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { get } from 'node:http';
import { join } from 'node:path';
import { Validator } from '@seriousme/openapi-schema-validator';
import { beforeAll, expect, it } from 'vitest';
import { createLogger } from '../../../src/platform/host/logger.ts';
import { createApi } from '../../../src/web/http/api.ts';
import { folderWith } from '../../support/folder.ts';
import { describeOnMember } from '../../support/member.ts';
import { type CheckedApi, checkedApi, openApiChecker } from './openapi-checker.ts';
import { ODD_IDS, servedApp } from './served.ts';

const nested = (depth: number) => '['.repeat(depth) + ']'.repeat(depth);
const bigint = (digits: number) => ({ $drey: 'bigint', value: `-${'9'.repeat(digits)}` });

describeOnMember('the HTTP API', () => {
  const served = servedApp();
  let call: CheckedApi;
  beforeAll(async () => void (call = await checkedApi(served.url)));
  const start = (body: unknown, headers?: Record<string, string>) => call('POST', '/algorithms', { body, headers });
  const end = async (id: string) => (await call('GET', `/algorithms/${id}?wait=9999`)).body;
  const ids = async () => (await served.service.list({ limit: 1000 })).algorithms.map(({ id }) => id);

  it('describes itself', async () => {
    const { body: document } = await call('GET', '/openapi.json');
    expect(await new Validator().validate(document)).toEqual({ valid: true });
    await expect(openApiChecker(document)('GET', '/algorithms/a', Response.json({ id: 'a' }))).rejects.toThrow(
      'gave 200',
    );
    expect((await call('GET', '/')).body).toContain('href="/openapi.json"');
    expect((await call('GET', '/health')).body).toEqual({ status: 'ok' });
    await expect.poll(async () => (await call('GET', '/workers')).body).toMatchObject([{ totalCores: 2 }]);
    expect((await call('GET', '/tasks')).body.at(-1)).toMatchObject({ name: 'repeat', schema: { type: 'object' } });
  });

  it('starts one algorithm for twenty equal POSTs at once', async () => {
    const before = await ids();
    const input = { $drey: 'map', value: [[1, { $drey: 'bigint', value: '7' }]] };
    const replies = await Promise.all(Array.from({ length: 20 }, () => start({ task: 'echo', id: 'once', input })));
    expect(replies.map(({ status }) => status).sort((a, b) => b - a)).toEqual([202, ...Array(19).fill(200)]);
    expect(await end('once')).toMatchObject({ status: 'COMPLETED', tasksAdded: 1, result: input });
    expect((await served.service.state('once')).result).toEqual(new Map([[1, 7n]]));
    expect(await ids()).toEqual(['once', ...before]);
    expect((await start({ task: 'echo', id: 'once' })).body).toMatchObject({ status: 409, code: 'CONFLICT' });
  });

  it('finds an odd id at its Location, and pages through all', async () => {
    for (const id of ODD_IDS) {
      const { headers } = await start({ task: 'echo', id });
      expect((await call('GET', headers.get('location')!)).body.id).toBe(id);
    }
    const listed: string[] = [];
    for (let cursor = ''; ;) {
      const { body } = await call('GET', `/algorithms?limit=5${cursor}`);
      listed.push(...body.algorithms.map(({ id }: { id: string }) => id));
      if (body.next === null) break;
      expect(body.algorithms).toHaveLength(5);
      cursor = `&cursor=${body.next}`;
    }
    expect(listed).toEqual(await ids());
  });

  it('follows outputs, names what runs, and starts onEnd', async () => {
    const input = [1, { $drey: 'bigint', value: '2' }];
    await start({ task: 'emit', id: 'emits', input, onEnd: 'echo', delayMs: 1 });
    const { body: first } = await call('GET', '/algorithms/emits/outputs?cursor=&wait=20');
    expect(first).toEqual({ outputs: input, next: expect.any(String) });
    const rest = async () => (await call('GET', `/algorithms/emits/outputs?cursor=${first.next}`)).body;
    expect(await rest()).toEqual({ outputs: [], next: first.next });
    await expect
      .poll(async () => (await call('GET', '/algorithms/emits/details')).body)
      .toMatchObject({ running: [{ name: 'hang', attempt: 1, input: 'null' }], outputs: { count: 2 } });

    await call('DELETE', '/algorithms/emits');
    expect(await rest()).toEqual({ outputs: [], next: null });
    await expect
      .poll(async () => (await call('GET', '/algorithms?limit=1')).body.algorithms)
      .toMatchObject([{ task: 'echo', result: { id: 'emits', status: 'TERMINATED' } }]);
    expect((await call('GET', '/algorithms/emits/outputs?cursor=0-0-x')).body).toMatchObject({
      status: 400,
      detail: expect.stringContaining('cursor'),
    });
  });

  it.each([
    [{ delayMs: -1 }, 400, 'delayMs'],
    [{ delayMs: 1e12 }, 400, 'delayMs'],
    [{ onEnd: 'absent' }, 404, 'absent'],
  ])('refuses a start with %j', async (option, status, cause) => {
    const before = await ids();
    const { body } = await start({ task: 'echo', ...option });
    expect(body).toMatchObject({ status, detail: expect.stringContaining(cause) });
    expect(await ids()).toEqual(before);
  });

  it('terminates one, and all', async () => {
    for (const id of ['first', 'second']) await start({ task: 'hang', id });
    expect((await call('GET', '/algorithms/first?wait=0.05')).body.status).toBe('STARTED');
    expect((await call('DELETE', '/algorithms/first')).body.status).toBe('TERMINATED');
    expect((await call('DELETE', '/algorithms?id=other')).status).toBe(400);
    const { body } = await call('DELETE', '/algorithms');
    expect(body.algorithms).toContainEqual(expect.objectContaining({ id: 'second', status: 'TERMINATED' }));
  });

  it('retries what failed', async () => {
    const input = join(folderWith(), 'file');
    await start({ task: 'need-file', id: 'again', input });
    expect(await end('again')).toMatchObject({ status: 'FAILED', errorTasks: [{ message: 'The file is missing' }] });
    const details = async () => (await call('GET', '/algorithms/again/details')).body;
    expect((await details()).failedInputs).toMatchObject([{ input: JSON.stringify(input), truncated: false }]);
    writeFileSync(input, '');
    expect((await call('POST', '/algorithms/again/retry')).status).toBe(202);
    expect((await end('again')).result).toBe('found');
    expect((await call('POST', '/algorithms/again/retry')).status).toBe(409);
    expect(await details()).toMatchObject({ work: [{ name: 'need-file', completed: 1 }], failedInputs: [] });
  });

  it('discards what a failed algorithm keeps, but not what a running one needs', async () => {
    await start({ task: 'need-file', id: 'dropped', input: join(folderWith(), 'file') });
    const failed = await end('dropped');
    for (let time = 0; time < 2; time++)
      expect(await call('POST', '/algorithms/dropped/discard')).toMatchObject({ status: 200, body: failed });
    expect((await call('GET', '/algorithms/dropped/details')).body.failedInputs).toEqual([]);
    expect((await call('POST', '/algorithms/dropped/retry')).status).toBe(409);
    await start({ task: 'hang', id: 'busy' });
    expect((await call('POST', '/algorithms/busy/discard')).body).toMatchObject({ status: 409, code: 'CONFLICT' });
    expect((await call('DELETE', '/algorithms/busy')).body.status).toBe('TERMINATED');
  });

  it('carries typed arrays, short and long, and the longest bigint in the tagged form', async () => {
    const arrays = [Float64Array.of(1.5, -0), BigInt64Array.of(-1n), Int32Array.from({ length: 1e5 }, (_, i) => -i)];
    const input = [
      ...arrays.map((array) => ({
        $drey: array.constructor.name,
        value: Buffer.from(array.buffer).toString('base64'),
      })),
      { $drey: 'ArrayBuffer', value: 'AQI=' },
      bigint(50_000),
    ];
    await start({ task: 'echo', id: 'typed', input });
    expect((await end('typed')).result).toEqual(input);
    expect(((await served.service.state('typed')).result as unknown[]).slice(0, 3)).toEqual(arrays);
  });

  it('cuts a long failed input short', async () => {
    await start({ task: 'need-file', id: 'long', input: 'x'.repeat(100_000) });
    const [{ id }] = (await end('long')).errorTasks;
    const { body } = await call('GET', '/algorithms/long/details');
    expect(body.failedInputs).toEqual([{ id, input: `"${'x'.repeat(9999)}`, truncated: true, log: [] }]);
  });

  it('reads a body as people send it', async () => {
    const json = '{"task":"echo"}';
    for (const type of ['', 'application/x-www-form-urlencoded', 'Application/JSON; charset=utf-8']) {
      expect((await start(json, { 'content-type': type, origin: served.url })).status).toBe(202);
    }
    for (const encoding of ['utf8', 'utf16le'] as const) {
      expect((await start(Buffer.from(`\ufeff${json}\r\n`, encoding))).status).toBe(202);
    }
    expect((await start({ task: 'echo', input: `"${'['.repeat(5000)}` })).status).toBe(202);
    expect((await start(`{"task":"echo","input":${nested(1000)}}`)).status).toBe(202);
  });

  it.each<[string, unknown, number, RegExp, Record<string, string>?]>([
    ['broken JSON', '{"task":', 400, /not JSON/],
    ['no body', '', 400, /empty/],
    ['bytes that are no UTF-8', Buffer.from('{"task":"echo","input":"\xe9"}', 'latin1'), 400, /utf-8/],
    ['an array', [], 400, /must be a JSON object/],
    ['no task', {}, 400, /task: /],
    ['an unknown key', { task: 'echo', imput: 1 }, 400, /Did you mean "input"/],
    ['a bad priority', { task: 'echo', priority: 1.5 }, 400, /priority/],
    ['an id with a slash', { task: 'echo', id: '../a' }, 400, /no slash/],
    ['an unknown task', { task: 'ecko' }, 404, /Unknown task "ecko"/],
    ['a failed schema', { task: 'repeat', input: { text: 'a' } }, 400, /times/],
    ['a bad tag', { task: 'echo', input: { $drey: 'function' } }, 400, /tagged/],
    ['a long bigint', { task: 'echo', input: [bigint(50_001)] }, 400, /50001 digits, and the limit is 50000/],
    ['half an element', { task: 'echo', input: { $drey: 'Int32Array', value: 'AQI=' } }, 400, /tagged/],
    ['a place among parts', { task: 'echo', input: { $drey: 'bytes', bytes: 1, part: 0 } }, 400, /tagged/],
    ['a deep input', `{"task":"echo","input":${nested(1001)}}`, 400, /nested/],
    ['a deep tag', `{"task":"echo","input":{"$drey":${nested(100_000)}}}`, 400, /nested/],
    ['an oversized body', { task: 'echo', input: 'x'.repeat(7e6) }, 413, /4 MiB/],
    ['another type', { task: 'echo' }, 415, /application\/json/, { 'content-type': 'text/plain' }],
    ['a foreign Origin', { task: 'echo' }, 403, /Origin/, { origin: 'https://example.invalid' }],
  ])('refuses %s, and starts nothing', async (_name, body, status, detail, headers) => {
    const before = await ids();
    expect((await start(body, headers)).body).toMatchObject({ status, detail: expect.stringMatching(detail) });
    expect(await ids()).toEqual(before);
  });

  it.each([
    ['GET', '/algorithms/absent', 404],
    ['DELETE', '/algorithms/absent', 404],
    ['POST', '/algorithms/absent/discard', 404],
    ['DELETE', '/algorithms/', 404],
    ['GET', '/algorithms/%E0%A4', 400],
    ['GET', '/algorithms/a%2Fb', 400],
    ['GET', '/algorithms/a?wait=soon', 400],
    ['GET', '/algorithms?limit=0', 400],
    ['GET', '/algorithms?cursor=x', 400],
    ['PUT', '/algorithms', 405],
  ])('answers %s %s with %i', async (method, path, status) => {
    expect((await call(method, path)).status).toBe(status);
  });

  it('refuses a foreign Host', async () => {
    const [response] = await once(get(`${served.url}/health`, { headers: { host: 'example.invalid' } }), 'response');
    expect(response.resume().statusCode).toBe(403);
  });
});

it('gives 503 for a service that hangs, and keeps an internal error for the log', async () => {
  const lines: string[] = [];
  const log = createLogger('error', (line) => lines.push(line));
  const health = async (service: () => Promise<never>) => {
    const api = createApi({ service, guard() {}, log, deadlineMs: 20 });
    return (await (await checkedApi('http://127.0.0.1', undefined, api))('GET', '/health')).body;
  };
  expect(await health(() => new Promise(() => {}))).toMatchObject({ status: 503, code: 'UNAVAILABLE' });
  const problem = await health(() => Promise.reject(new TypeError('inner workings')));
  expect(problem.status).toBe(500);
  expect(JSON.stringify(problem)).not.toContain('inner workings');
  expect(lines).toEqual([expect.stringContaining('inner workings')]);
});
