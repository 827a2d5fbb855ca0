import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { Readable } from 'node:stream';
import { buffer, text } from 'node:stream/consumers';
import { afterEach, expect, it, onTestFinished, vi } from 'vitest';
import { FatalError } from '../../src/core/errors.ts';
import { azureStore } from '../../src/pipeline/files/stores/azure.ts';
import { exchange } from '../../src/pipeline/files/stores/http.ts';
import { askerOf } from '../../src/pipeline/files/stores/requests.ts';
import { s3Store } from '../../src/pipeline/files/stores/s3.ts';
import { download, partWriter } from '../../src/pipeline/files/stores/transfers.ts';
import { PATIENCE, type Watch } from '../../src/pipeline/patience.ts';
import { watchedFetch } from '../../src/pipeline/watched-fetch.ts';
import { mockServer, type Reply } from '../support/http-mock.ts';

const ask = askerOf('store', { isLasting: () => false, advice: '' });
const bodyOf = async (...chunks: string[]) => Readable.from(chunks.map((chunk) => Buffer.from(chunk)));

afterEach(() => void vi.useRealTimers().unstubAllEnvs());

it('does not take a slow consumer for a silent server', async () => {
  vi.useFakeTimers();
  const open = vi.fn(() => bodyOf('a', 'b', 'c'));
  for await (const _ of download('file', ask, [0, 3], open)) await vi.advanceTimersByTimeAsync(9 * PATIENCE.silenceMs);
  expect(open).toHaveBeenCalledOnce();
});

it('goes on after a reply that ends early, and refuses one that is too long', async () => {
  expect(await text(download('file', ask, [1, 3], (at) => bodyOf('abc'[at]!)))).toBe('bc');
  await expect(text(download('file', ask, [1, 3], () => bodyOf('abc')))).rejects.toThrow('must serve ranges');
});

it.each([
  ['S3', () => s3Store('s3://bucket/')],
  ['Azure', () => azureStore('wasbs://bucket@account.blob.core.windows.net/')],
])('takes no byte from a server of %s that ignores a range', async (_, storeOf) => {
  const headers = { 'content-length': '2', etag: '"1"' };
  const replies: Reply[] = [
    [206, 'cd', { ...headers, 'content-range': 'bytes 2-3/4' }],
    [200, 'ab', headers],
  ];
  const address = `http://127.0.0.1:${await mockServer(() => replies.shift()!)}`;
  for (const [name, value] of Object.entries({
    AWS_ENDPOINT_URL_S3: address,
    AWS_ACCESS_KEY_ID: 'test',
    AWS_SECRET_ACCESS_KEY: 'test',
    AWS_EC2_METADATA_DISABLED: 'true',
    AZURE_STORAGE_CONNECTION_STRING: `DefaultEndpointsProtocol=http;AccountName=account;AccountKey=a2V5;BlobEndpoint=${address}/account`,
  }))
    vi.stubEnv(name, value);
  const read = () => text(storeOf().read({ name: 'a', size: 4, version: '1' }, 2, 4));
  expect(await read()).toBe('cd');
  await expect(read()).rejects.toThrow('must serve ranges');
});

it.each([
  ['', ['0 last']],
  ['abc', ['0abc last']],
  ['ab,cdefg,hi', ['0abc', '3def', '6ghi last']],
])('cuts the writes %j into parts of one size', async (writes, expected) => {
  const parts: string[] = [];
  const writer = partWriter(3, async ({ at, bytes, isLast }) => {
    parts.push(`${at}${bytes.toString()}${isLast ? ' last' : ''}`);
  });
  for (const piece of writes.split(',')) await writer.write(Buffer.from(piece));
  await writer.close();
  expect(parts).toEqual(expected);
});

it('fails at once on a certificate that is not trusted, and hides what a URL proves', async () => {
  const fault = Object.assign(new Error('self-signed: /a?sig=secret'), { code: 'DEPTH_ZERO_SELF_SIGNED_CERT' });
  const error = await ask(() => Promise.reject(fault)).catch((thrown) => thrown);
  expect(error).toBeInstanceOf(FatalError);
  expect(error.message).toMatch(/\(self-signed: \/a\?sig=hidden\).*NODE_EXTRA_CA_CERTS/);
});

it.each<[string, (url: string, body: Buffer, watch: Watch) => Promise<unknown>]>([
  ['fetch', async (url, body, watch) => (await watchedFetch(url, { method: 'PUT', body }, watch)).response.status],
  ['node:http', async (url, body, watch) => (await exchange('PUT', url, watch, {}, body)).resume().statusCode],
])('hears an upload by %s as the server takes it', async (_, upload) => {
  // More than the sockets' buffers hold.
  const body = Buffer.alloc(64 * 2 ** 20, 'drey');
  let heard = 0;
  const seen = { atFirst: 0, atLast: 0, isWhole: false };
  const server = createServer((request, response) => {
    seen.atFirst = heard;
    void buffer(request).then((bytes) => {
      Object.assign(seen, { atLast: heard, isWhole: bytes.equals(body) && 'content-length' in request.headers });
      response.writeHead(401).end();
    });
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => server.close().closeAllConnections());
  const url = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  expect(await upload(url, body, { signal: new AbortController().signal, heard: () => heard++ })).toBe(401);
  expect(seen.isWhole).toBe(true);
  expect(seen.atLast - seen.atFirst).toBeGreaterThan(100);
});
