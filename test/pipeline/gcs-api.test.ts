// What the emulator cannot show: it has no credentials, does not page, and copies in one step.
import { once } from 'node:events';
import { createServer } from 'node:http';
import { connect, type AddressInfo, type Socket } from 'node:net';
import { Storage } from '@google-cloud/storage';
import { afterEach, beforeAll, beforeEach, describe, expect, it, onTestFinished, vi } from 'vitest';
import { FatalError } from '../../src/core/errors.ts';
import { gcsStore } from '../../src/pipeline/files/stores/gcs.ts';
import { PATIENCE } from '../../src/pipeline/patience.ts';
import { mockServer, type Received, type Reply } from '../support/http-mock.ts';
import { namesIn, put } from './files-suite.ts';

const google = { scheme: 'http', port: 0, signIn: (): Promise<object> => Promise.resolve({}) };

beforeAll(() => {
  const authClient = { getRequestHeaders: () => google.signIn() };
  Object.defineProperties(Storage.prototype, {
    apiEndpoint: { get: () => `${google.scheme}://127.0.0.1:${google.port}`, set() {} },
    authClient: { get: () => authClient, set() {} },
  });
  // Otherwise the tests would reach Google.
  expect(new Storage().apiEndpoint).toContain('127.0.0.1');
  expect(new Storage().authClient).toBe(authClient);
});

async function storeOn(answer: (request: Received) => Reply) {
  google.port = await mockServer(answer);
  return gcsStore('gs://bucket/in/');
}

beforeEach(() => {
  vi.stubEnv('STORAGE_EMULATOR_HOST', undefined);
  google.scheme = 'http';
  google.signIn = async () => ({ Authorization: 'Bearer token' });
});
afterEach(() => void vi.restoreAllMocks().unstubAllEnvs());

it('lists page after page with its token, though the first request for one is silent', async () => {
  const silence = vi.spyOn(PATIENCE, 'slowSilenceMs', 'get').mockReturnValue(50);
  google.signIn = vi.fn(google.signIn).mockImplementationOnce(() => (silence.mockRestore(), new Promise(() => {})));
  const store = await storeOn(({ url, headers }) => {
    if (headers.authorization !== 'Bearer token') return [401];
    const isSecond = url.searchParams.get('pageToken') === 'a+/=';
    return [200, isSecond ? { items: [{ name: 'in/b' }] } : { items: [{ name: 'in/a' }], nextPageToken: 'a+/=' }];
  });
  expect(await namesIn(store)).toEqual(['a', 'b']);
});

it('reads a public bucket without credentials, and says that a private one needs them', async () => {
  google.signIn = () => Promise.reject(new Error('Could not load the default credentials.'));
  expect(await namesIn(await storeOn(() => [200, {}]))).toEqual([]);
  await expect(namesIn(await storeOn(() => [401]))).rejects.toThrow(/cannot be used .*default credentials/);
});

it('fails at once if the server refuses the credentials', async () => {
  const store = await storeOn(() => [401, { error: { message: 'Invalid Credentials' } }]);
  for (const error of await Promise.all([namesIn(store), put(store, 'a')].map((call) => call.catch((e) => e)))) {
    expect(error).toBeInstanceOf(FatalError);
    expect(error.message).toMatch(/cannot be used .*Invalid Credentials/);
  }
});

it('finishes a copy of several steps before it removes the original', async () => {
  const seen: string[] = [];
  const store = await storeOn(({ method, url }) => {
    const count = seen.push(method + url.search);
    return method === 'DELETE' ? [204] : [200, count === 1 ? { done: false, rewriteToken: 'more' } : { done: true }];
  });
  await store.publish('a', 'b');
  expect(seen).toEqual(['POST', 'POST?rewriteToken=more', 'DELETE']);
});

it('notices an upload that arrives damaged', async () => {
  const store = await storeOn(({ url }) => [200, { md5Hash: 'other' }, { location: url.href }]);
  await expect(put(store, 'a', 'a')).rejects.toThrow('gs://bucket/in/a was damaged');
});

describe('behind a proxy', () => {
  /** Returns the places that it is asked for. It leaves the first `stalls` requests unanswered. */
  async function startProxy(login: string, stalls = 0) {
    const [asked, open]: [string[], Set<Socket>] = [[], new Set()];
    const proxy = createServer().on('connect', ({ url, headers }, client: Socket) => {
      open.add(client.on('error', () => {}).on('end', () => open.delete(client.destroy())));
      if (asked.push(url!) <= stalls) return void client.resume();
      if (headers['proxy-authorization'] !== `Basic ${btoa('me:p@ss')}`)
        return void client.end('HTTP/1.1 407 No\r\n\r\n');
      client.write('HTTP/1.1 200 OK\r\n\r\n');
      client.pipe(connect(google.port, '127.0.0.1').on('error', () => {})).pipe(client);
    });
    await once(proxy.listen(0, '127.0.0.1'), 'listening');
    onTestFinished(() => void proxy.close());
    vi.stubEnv('HTTPS_PROXY', `http://${login}@127.0.0.1:${(proxy.address() as AddressInfo).port}`);
    vi.stubEnv('NO_PROXY', '');
    return { asked, open };
  }

  it('sends every request through it, unless NO_PROXY names the server', async () => {
    const store = await storeOn(({ url }) => [200, { items: [{ name: 'in/a' }] }, { location: url.href }]);
    const { asked } = await startProxy('me:p%40ss');
    expect(await namesIn(store)).toEqual(['a']);
    await put(store, 'a', 'a');
    expect(asked).toEqual(Array(3).fill(`127.0.0.1:${google.port}`));
    vi.stubEnv('NO_PROXY', 'other, 127.0.0.1');
    expect(await namesIn(store)).toEqual(['a']);
    expect(asked).toHaveLength(3);
  });

  it('speaks TLS within the tunnel, and leaves one that is silent', async () => {
    const store = await storeOn(() => [200, {}]);
    google.scheme = 'https';
    const { asked, open } = await startProxy('me:p%40ss', 1);
    vi.spyOn(PATIENCE, 'slowSilenceMs', 'get').mockImplementation(() => (asked.length === 0 ? 200 : 60_000));
    vi.spyOn(PATIENCE, 'outageMs', 'get').mockReturnValue(0);
    await expect(namesIn(store)).rejects.toThrow(/cannot be used .*wrong version number/);
    expect(asked).toHaveLength(2);
    await expect.poll(() => open.size).toBe(0);
  });

  it('names a refusal and a wrong address, and no password', async () => {
    const store = await storeOn(() => [200, {}]);
    await startProxy('me:secret');
    await expect(namesIn(store)).rejects.toThrow(
      /^The proxy at http:..127.0.0.1:\d+ answered 407 .* Check HTTPS_PROXY/,
    );
    vi.stubEnv('HTTPS_PROXY', 'me:secret@127.0.0.1:1');
    await expect(namesIn(store)).rejects.toThrow(/^HTTPS_PROXY is not the address of a proxy/);
  });
});
