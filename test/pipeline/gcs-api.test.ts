// What the emulator cannot show: it has no credentials, does not page, and copies in one step.
import { Storage } from '@google-cloud/storage';
import { afterEach, beforeAll, beforeEach, expect, it, vi } from 'vitest';
import { FatalError } from '../../src/core/errors.ts';
import { gcsStore } from '../../src/pipeline/files/stores/gcs.ts';
import { PATIENCE } from '../../src/pipeline/patience.ts';
import { mockServer, type Received, type Reply } from '../support/http-mock.ts';
import { namesIn, put } from './files-suite.ts';

const google = { port: 0, signIn: (): Promise<object> => Promise.resolve({}) };

beforeAll(() => {
  const authClient = { getRequestHeaders: () => google.signIn() };
  Object.defineProperties(Storage.prototype, {
    apiEndpoint: { get: () => `http://127.0.0.1:${google.port}`, set() {} },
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
  google.signIn = async () => ({ Authorization: 'Bearer token' });
});
afterEach(() => void vi.restoreAllMocks());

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
