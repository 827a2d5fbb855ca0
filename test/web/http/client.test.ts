import { once } from 'node:events';
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, it, onTestFinished } from 'vitest';
import { HttpService } from '../../../src/hosts/library/http-service.ts';
import { AlgorithmManager } from '../../../src/index.ts';
import { drey } from '../../support/cli.ts';
import { describeOnMember } from '../../support/member.ts';
import { echo, hang, repeat } from './app.ts';
import { ODD_IDS, servedApp } from './served.ts';

const TOKEN = 'the-secret';

async function serverOf(listener: (request: IncomingMessage, response: ServerResponse) => unknown) {
  const server = createServer((request, response) => void listener(request, response)).listen(0, '127.0.0.1');
  onTestFinished(() => server.close().closeAllConnections());
  await once(server, 'listening');
  return `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
}

describeOnMember('a client with a url', () => {
  const served = servedApp();

  /** A gateway under a stage, which loses the replies that `loses` picks by their number. */
  function lossyGateway(loses: (count: number) => boolean) {
    const tokens: unknown[] = [];
    return serverOf(async (request, response) => {
      const count = tokens.push(request.headers.authorization);
      const body = request.method === 'POST' ? await buffer(request) : undefined;
      const reply = await fetch(served.url + request.url!.replace('/stage', ''), { method: request.method, body });
      const text = await reply.text();
      if (loses(count)) response.destroy();
      else response.writeHead(reply.status, { 'content-type': reply.headers.get('content-type')! }).end(text);
    }).then((url) => ({ url: `${url}/stage/`, tokens }));
  }

  it('repeats a start whose reply was lost, and starts one algorithm', async () => {
    const before = (await served.service.list()).algorithms;
    const { url, tokens } = await lossyGateway((count) => count === 1);
    await using manager = await AlgorithmManager.create({ url, token: TOKEN });
    await manager.solveAlgorithm(echo(1));
    expect(tokens).toEqual([`Bearer ${TOKEN}`, `Bearer ${TOKEN}`]);
    expect(await manager.getAllAlgorithms()).toHaveLength(before.length + 1);
  });

  it('carries values, ids and limits', async () => {
    await using manager = await served.connect();
    const value = [new Date(0), new Set([1n]), undefined, NaN, -0, { $drey: 'mine' }];
    for (const id of ODD_IDS) expect(await (await manager.solveAlgorithm(echo(value), { id })).result()).toEqual(value);
    const late = await manager.solveAlgorithm(hang(null).setMaxDuration(50));
    await expect(late.result()).rejects.toMatchObject({ code: 'TIMEOUT' });
    expect((await late.retry()).id).toBe(late.id);
    const endless = await manager.solveAlgorithm(hang(null));
    await manager.terminateAlgorithms();
    expect((await endless.terminate()).status).toBe('TERMINATED');
    expect(await manager.getWorkers()).toMatchObject([{ totalCores: 2 }]);
  });

  it('rebuilds errors', async () => {
    await using manager = await served.connect();
    expect(await manager.getAlgorithm('absent')).toBeUndefined();
    await expect(manager.solveAlgorithm(repeat({ text: 'a', times: 0.5 }))).rejects.toMatchObject({
      name: 'DreyError',
      code: 'INVALID_INPUT',
    });
    await expect(manager.terminateAlgorithm('..')).rejects.toMatchObject({ code: 'INVALID_ARGUMENT' });
    await using astray = await AlgorithmManager.create({ url: `${served.url}/wrong` });
    await expect(astray.getAlgorithm('a')).rejects.toThrow('There is no route /wrong');
  });

  it('lets the command follow through an outage', async () => {
    await served.service.start({ task: 'hang', id: 'outage' });
    // More in a row than one call tries.
    const { url } = await lossyGateway((count) => {
      if (count === 5) void served.service.terminate('outage');
      return count >= 2 && count <= 5;
    });
    const { stdout } = await drey(['status', 'outage', '--wait', '--json', '--url', url]);
    expect(JSON.parse(stdout).status).toBe('TERMINATED');
  });
});

it.each([
  [302, '', 'INVALID_ARGUMENT', /redirect is not followed/, 1],
  [403, `{"message":"'${TOKEN}' not a valid key=value pair"}`, 'UNAUTHORIZED', /stage/, 1],
  [200, '<html>', 'INVALID_ARGUMENT', /not a reply of Drey/, 1],
  [504, '{"message":"Endpoint request timed out"}', 'UNAVAILABLE', /504 \(Endpoint request timed out\)/, 3],
])("explains a gateway's %i", async (status, body, code, message, tries) => {
  let requests = 0;
  const url = await serverOf((_, response) => {
    requests++;
    response.writeHead(status, { location: '/elsewhere' }).end(body);
  });
  const error = await new HttpService({ url, token: TOKEN }).state('a').catch((thrown) => thrown);
  expect([error.code, error.message, requests]).toEqual([code, expect.stringMatching(message), tries]);
  expect(error.stack).not.toContain(TOKEN);
});

describe('a reply in storage', () => {
  const STATE = '{"id":"a","status":"COMPLETED","tasksAdded":1,"result":"whole"}';
  async function stateFrom(storage: Parameters<typeof serverOf>[0], timeoutMs?: number) {
    const location = `${await serverOf(storage)}/reply?signature=the-proof`;
    const url = await serverOf((_, response) =>
      response.writeHead(303, { location, 'drey-stored-reply': 'true' }).end(),
    );
    return new HttpService({ url, token: TOKEN }, timeoutMs).state('a');
  }

  it('is fetched without the token, for as long as it keeps coming', async () => {
    const tokens: unknown[] = [];
    const state = await stateFrom(async (request, response) => {
      tokens.push(request.headers.authorization);
      for (const character of STATE) await sleep(40, response.write(character));
      response.end();
    }, 1500);
    expect([state.result, tokens]).toEqual(['whole', [undefined]]);
  });

  it.each<[string, (response: ServerResponse) => unknown]>([
    ['answered 403', (response) => response.writeHead(403).end()],
    ['sent something else', (response) => response.end(STATE.slice(0, -2))],
    ['did not answer', (response) => response.write('{', () => response.destroy())],
  ])('blames the storage that %s, and keeps the link out of it', async (fault, answer) => {
    const error = await stateFrom((_, response) => answer(response)).catch((thrown) => thrown);
    expect(error).toMatchObject({ code: 'UNAVAILABLE', message: expect.stringContaining(`storage, which ${fault}`) });
    expect(error.stack).not.toContain('the-proof');
  });
});

it('times out', async () => {
  const url = await serverOf(() => {});
  await expect(new HttpService({ url, token: TOKEN }, 20).health()).rejects.toThrow(/did not answer: timed out/);
});

it.each([
  [{ url: 'localhost:3000' }, /http:\/\//],
  [{ url: `http://me:${TOKEN}@127.0.0.1` }, /no user/],
  [{ url: 'http://127.0.0.1', token: `${TOKEN}\n${TOKEN}` }, /one line/],
  [{ url: 'http://127.0.0.1', app: 'tasks.ts' }, /one or the other/],
])('refuses %j', async (options, message) => {
  const error = await AlgorithmManager.create(options).catch((thrown) => thrown);
  expect(error.message).toMatch(message);
  expect(error.message).not.toContain(TOKEN);
});
