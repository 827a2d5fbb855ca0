import { afterEach, expect, it, vi } from 'vitest';
import { DEFAULT_SETTINGS } from '../../../src/core/settings.ts';
import { apiHandler } from '../../../src/hosts/lambda/api.ts';
import { lambdaService } from '../../../src/hosts/lambda/service.ts';
import { freePort } from '../../support/cli.ts';
import { describeOnMember } from '../../support/member.ts';
import { checkedApi } from './openapi-checker.ts';
import { ODD_IDS, servedApp } from './served.ts';
import * as app from './app.ts';

vi.mock('../../../src/hosts/lambda/service.ts', { spy: true });
afterEach(() => void vi.unstubAllEnvs());

const PREFIX = '/_aws/execute-api/id/local';
const BASE = `http://127.0.0.1${PREFIX}`;
const TOKEN = 'the-right-token';

/** Turns requests into API Gateway's events, and holds replies to Lambda's limit. */
function gateway(token: string, isBase64Encoded = false) {
  vi.stubEnv('DREY_API_TOKEN', token);
  const handler = apiHandler({ app });
  return async (request: Request) => {
    const url = new URL(request.url);
    const path = url.pathname.slice(PREFIX.length);
    const event = {
      httpMethod: request.method,
      path,
      headers: { ...Object.fromEntries(request.headers), 'X-Note': '☃' },
      queryStringParameters: url.search ? Object.fromEntries(url.searchParams) : null,
      body: Buffer.from(await request.arrayBuffer()).toString(isBase64Encoded ? 'base64' : 'utf8') || null,
      isBase64Encoded,
      requestContext: { path: `/local${path}` },
    };
    const result = await handler(event, { getRemainingTimeInMillis: () => 28_000 });
    expect(Buffer.byteLength(JSON.stringify(result))).toBeLessThan(6 * 1024 * 1024);
    return new Response(result.body, { status: result.statusCode, headers: result.headers });
  };
}

describeOnMember('the api function', () => {
  const served = servedApp();
  function onMember() {
    const connect = vi.fn(async () => served.service);
    vi.mocked(lambdaService).mockReturnValueOnce(connect);
    return connect;
  }

  it('checks the token before it touches the cluster', async () => {
    const connect = onMember();
    const call = await checkedApi(BASE, TOKEN, gateway(TOKEN));
    for (const authorization of ['', 'Bearer', 'Bearer wrong', `Bearer ${TOKEN}x`, `Basic ${TOKEN}`]) {
      for (const [method, path] of [
        ['POST', '/algorithms'],
        ['GET', '/health'],
        ['GET', '/openapi.json'],
        ['GET', '/x'],
      ]) {
        const { status, headers } = await call(method!, path!, { headers: { authorization } });
        expect([status, headers.get('www-authenticate')]).toEqual([401, 'Bearer realm="drey"']);
      }
    }
    expect((await call('GET', '/', { headers: { authorization: '' } })).status).toBe(200);
    expect(connect).not.toHaveBeenCalled();
  });

  it('keeps the prefix in its links, and ids whole', async () => {
    onMember();
    const send = gateway(TOKEN, true);
    const call = await checkedApi(BASE, TOKEN, send);
    for (const id of ODD_IDS) {
      const { headers } = await call('POST', '/algorithms', { body: { task: 'echo', id } });
      const location = new URL(headers.get('location')!, `${BASE}/algorithms`).href;
      expect((await call('GET', `${location.slice(BASE.length)}?wait=20`)).body.id).toBe(id);
    }
    for (const page of [BASE, `${BASE}/`]) {
      const [, link] = /<a href="(.*?)"/.exec(await (await send(new Request(page))).text())!;
      expect(new URL(link!, page).href).toBe(`${BASE}/openapi.json`);
    }
  });

  it("keeps replies under Lambda's limit", async () => {
    onMember();
    const call = await checkedApi(BASE, TOKEN, gateway(TOKEN));
    // A quote takes four bytes by the time it is in the reply.
    for (const [id, times] of [
      ['large', 1e6],
      ['larger', 1.1e6],
      ['too-large', 2e6],
    ] as const) {
      await served.service.start({ task: 'repeat', id, input: { text: '"', times } });
      await served.service.state(id, 60_000);
    }
    expect((await call('GET', '/algorithms/too-large')).body).toMatchObject({ status: 422, code: 'INVALID_VALUE' });
    const first = (await call('GET', '/algorithms?limit=3')).body;
    expect(first.algorithms).toMatchObject([{ id: 'too-large', result: null, resultOmitted: true }]);
    const second = (await call('GET', `/algorithms?limit=2&cursor=${first.next}`)).body;
    expect(second.algorithms.map(({ result }: { result: string }) => result.length)).toEqual([1.1e6]);
  });
});

it('refuses every request when it has no token', async () => {
  const send = gateway('');
  for (const path of ['/', '/health']) {
    expect((await send(new Request(BASE + path, { headers: { authorization: 'Bearer ' } }))).status).toBe(401);
  }
});

it('gives 503 when the cluster is down', async () => {
  const hazelcast = { network: { clusterMembers: [`127.0.0.1:${await freePort()}`] } };
  vi.stubEnv('DREY_DEPLOYMENT', JSON.stringify({ settings: DEFAULT_SETTINGS, hazelcast }));
  const call = await checkedApi(BASE, TOKEN, gateway(TOKEN));
  expect((await call('GET', '/health')).body).toMatchObject({ status: 503, code: 'UNAVAILABLE' });
});
