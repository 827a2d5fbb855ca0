import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { text } from 'node:stream/consumers';
import { S3Client } from '@aws-sdk/client-s3';
import { describe, expect, it, onTestFinished } from 'vitest';
import { retryOutage } from '../../../src/core/timing.ts';
import { createClock } from '../../../src/platform/host/environment.ts';
import { parseS3Location, s3Storage } from '../../../src/platform/storage/s3.ts';

const KEYS = { accessKeyId: 'the-id', secretAccessKey: 'the-secret-key', sessionToken: 'the-secret/token+=' };

type Seen = Pick<IncomingMessage, 'method' | 'headers'> & { url: URL; body: string };
type Answer = (response: ServerResponse, request: Seen, count: number) => unknown;

/** A storage whose server gives `answer`, and the requests that it has had. */
async function mocked(answer: Answer, { location = 's3://bucket/pre', silenceMs = 10_000, keys = KEYS } = {}) {
  const seen: Seen[] = [];
  const server = createServer((request, response) => {
    void text(request).then((body) => {
      const { method, headers } = request;
      const count = seen.push({ method, headers, body, url: new URL(`http://${headers.host}${request.url}`) });
      return answer(response, seen.at(-1)!, count);
    });
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const close = () => server.close().closeAllConnections();
  onTestFinished(close);
  const env = { AWS_ENDPOINT_URL: `http://127.0.0.1:${(server.address() as AddressInfo).port}` };
  return { storage: s3Storage(location, async () => keys, env, silenceMs), seen, env, close };
}

const refuse = (response: ServerResponse, status: number, code: string, message = 'No.', rest = '') =>
  response.writeHead(status).end(`<Error><Code>${code}</Code><Message>${message}</Message>${rest}</Error>`);

const page = (keys: string[], token?: string) =>
  `<ListBucketResult><IsTruncated>${token !== undefined}</IsTruncated>` +
  keys.map((key) => `<Contents><Key>${key}</Key></Contents>`).join('') +
  `${token ? `<NextContinuationToken>${token}</NextContinuationToken>` : ''}</ListBucketResult>`;

async function expectFailure(call: Promise<unknown>, code: string, cause: string) {
  const error = await call.then(
    () => new Error('It resolved'),
    (thrown: Error) => thrown,
  );
  expect(error).toMatchObject({ code, message: expect.stringContaining(cause) });
  expect(error.message).toContain('The storage s3://bucket/pre cannot be used');
  expect(error.stack).not.toContain('secret');
}

const regionOf = ({ headers }: Seen) => headers.authorization!.split('/')[2];

describe('a refusal', () => {
  it.each([
    [404, 'NoSuchBucket', 'STORAGE_FAILED'],
    [403, 'AccessDenied', 'STORAGE_FAILED'],
    [403, 'SignatureDoesNotMatch', 'STORAGE_FAILED'],
    [503, 'SlowDown', 'UNAVAILABLE'],
    [500, 'InternalError', 'UNAVAILABLE'],
    [400, 'RequestTimeout', 'UNAVAILABLE'],
  ])('with %i %s is %s for every call, and quotes no secret', async (status, name, code) => {
    const { storage } = await mocked((response) => refuse(response, status, name, `Not ${KEYS.sessionToken}.`));
    await expectFailure(storage.read('a'), code, name);
    await expectFailure(storage.write('a', [Buffer.from('a')], true), code, name);
    await expectFailure(storage.list('a'), code, name);
    await expectFailure(storage.remove('a'), code, name);
    await expectFailure(storage.removeAll('a'), code, name);
  });

  it('is a missing object only if S3 says so, and never for a write', async () => {
    const { storage } = await mocked((response, { url }) =>
      url.pathname.endsWith('/a') ? refuse(response, 404, 'NoSuchKey') : response.writeHead(404).end('<html>'),
    );
    expect(await storage.read('a')).toBeNull();
    await expectFailure(storage.write('a', [], true), 'STORAGE_FAILED', 'NoSuchKey');
    await expectFailure(storage.read('b'), 'STORAGE_FAILED', '404');
  });

  it('to slow down is waited out, and the whole body is sent again', async () => {
    const { storage, seen } = await mocked((response, _, count) =>
      count < 3 ? refuse(response, 503, 'SlowDown') : response.end(),
    );
    await retryOutage(createClock(), 30_000, () => storage.write('a', [Buffer.from('ab'), Buffer.from('c')], true));
    expect(seen.map(({ body }) => body)).toEqual(['abc', 'abc', 'abc']);
  });

  it('of one object among many that are deleted is reported', async () => {
    const { storage } = await mocked((response, { method }) =>
      response.end(
        method === 'GET' ? page(['pre/a/1']) : '<DeleteResult><Error><Code>AccessDenied</Code></Error></DeleteResult>',
      ),
    );
    await expectFailure(storage.removeAll('a'), 'STORAGE_FAILED', 'AccessDenied');
  });
});

describe('a broken connection', () => {
  const begin = (response: ServerResponse) => response.writeHead(200, { 'content-length': 10 });
  it.each<[string, Answer, string]>([
    ['no answer', () => {}, 'no answer'],
    ['a stall in mid-reply', (response) => begin(response).write('half'), 'no answer'],
    ['a cut in mid-reply', (response) => begin(response).write('half', () => response.destroy()), 'closed'],
    ['a cut between chunks', (response) => response.write('half', () => response.destroy()), 'closed'],
  ])('with %s gives no data, and can be retried', async (_name, answer, cause) => {
    const { storage } = await mocked(answer, { silenceMs: cause === 'closed' ? 10_000 : 300 });
    await expectFailure(storage.read('a'), 'UNAVAILABLE', cause);
  });

  it('that is refused can be retried', async () => {
    const { storage, close } = await mocked(() => {});
    close();
    await expectFailure(storage.read('a'), 'UNAVAILABLE', 'ECONNREFUSED');
  });
});

describe('a bad setting', () => {
  it('is not quoted, and nothing is sent', async () => {
    const { storage, seen, env } = await mocked(() => {}, { keys: { ...KEYS, sessionToken: 'secret\nsecret' } });
    await expectFailure(storage.read('a'), 'STORAGE_FAILED', 'line break');
    for (const AWS_ENDPOINT_URL of [env.AWS_ENDPOINT_URL.replace('//', '//me:secret@'), 'secret']) {
      const astray = s3Storage('s3://bucket/pre', async () => KEYS, { AWS_ENDPOINT_URL });
      await expectFailure(astray.read('a'), 'STORAGE_FAILED', 'AWS_ENDPOINT_URL');
    }
    const keyless = s3Storage('s3://bucket/pre', () => Promise.reject(new Error('No credentials')), env);
    await expectFailure(keyless.read('a'), 'STORAGE_FAILED', 'No credentials');
    expect(seen).toEqual([]);
  });

  it.each(['s3://', 's3://Bucket', 's3://bucket/a b', 's3://bucket/../a', 's3://bucket/a//b', 's3://bucket/*'])(
    'such as %s is no location',
    (location) => expect(parseS3Location(location)).toBeUndefined(),
  );
});

describe('a list', () => {
  it('goes page by page, as does a removal', async () => {
    const pages = new Map([
      [null, page(['pre/a/1', 'pre/a/2'], 'x+/=')],
      ['x+/=', page([], 'y&amp;z')],
      ['y&z', page(['pre/a/3'])],
    ]);
    const { storage, seen } = await mocked((response, { method, url }) =>
      response.end(method === 'GET' ? pages.get(url.searchParams.get('continuation-token')) : '<DeleteResult/>'),
    );
    expect(await storage.list('a')).toEqual(['a/1', 'a/2', 'a/3']);
    await storage.removeAll('a');
    const deletes = seen.filter(({ method }) => method === 'POST');
    expect(deletes.map(({ body }) => body.match(/pre\/a\/\d/g))).toEqual([['pre/a/1', 'pre/a/2'], ['pre/a/3']]);
    for (const { body, headers } of deletes)
      expect(headers['content-md5']).toBe(createHash('md5').update(body).digest('base64'));
    for (const { url, method } of seen) if (method === 'GET') expect(url.searchParams.get('prefix')).toBe('pre/a/');
  });

  it.each([
    ['another page', '<html></html>', 'UNAVAILABLE', 'incomplete'],
    ['half a page', page(['pre/a/1']).slice(0, -5), 'UNAVAILABLE', 'incomplete'],
    ['a page with no way on', page(['pre/a/1'], ''), 'UNAVAILABLE', 'incomplete'],
    ['the same page for ever', page(['pre/a/1'], 'again'), 'STORAGE_FAILED', 'repeats'],
  ])('does not take %s for all', async (_name, body, code, cause) => {
    await expectFailure((await mocked((response) => response.end(body))).storage.list('a'), code, cause);
  });
});

it('reads a range, even an empty one', async () => {
  const { storage } = await mocked((response, { headers }) => {
    const [from, last] = headers.range!.match(/\d+/g)!.map(Number);
    return response.end(last! < from! ? '0123456789' : '0123456789'.slice(from, last! + 1));
  });
  expect(await storage.read('a', [2, 5])).toEqual(Buffer.from('234'));
  expect(await storage.read('a', [2, 2])).toEqual(Buffer.alloc(0));
});

describe('a bucket in another region', () => {
  it.each<[string, (response: ServerResponse) => unknown]>([
    [
      'a header',
      (response) => refuse(response.setHeader('x-amz-bucket-region', 'eu-west-1'), 301, 'PermanentRedirect'),
    ],
    [
      'an error',
      (response) => refuse(response, 400, 'AuthorizationHeaderMalformed', 'No.', '<Region>eu-west-1</Region>'),
    ],
  ])('is found from %s by all the calls that are under way', async (_name, redirect) => {
    const { storage, seen } = await mocked((response, request) =>
      regionOf(request) === 'eu-west-1' ? response.end('here') : redirect(response),
    );
    expect((await Promise.all(['a', 'b', 'c'].map((name) => storage.read(name)))).join()).toBe('here,here,here');
    await storage.read('d');
    expect(seen).toHaveLength(7);
    expect(await storage.link!('a')).toContain('eu-west-1');
  });

  it('is not chased for ever', async () => {
    const { storage } = await mocked((response, _, count) =>
      refuse(response, 301, 'PermanentRedirect', 'No.', `<Region>r-${count}</Region>`),
    );
    await expectFailure(storage.read('a'), 'STORAGE_FAILED', 'PermanentRedirect');
  });
});

describe.each(['pre', 'a=b/c@d/e+f'])("below %s, the signature is the AWS SDK's", (prefix) => {
  const NAME = "topic-a.b/+1.x~!'(*) é";
  const location = `s3://bucket/${prefix}`;
  const signer = () => new S3Client({ region: 'us-east-1', credentials: KEYS }).config.signer();
  const dateOf = (stamp: string) => new Date(stamp.replace(/(....)(..)(..T..)(..)/, '$1-$2-$3:$4:'));
  /** As S3 reads a path: a plus is a space, and then all but the unreserved characters are escaped. */
  const requestOf = (method: string, url: URL, headers: Record<string, string>) => ({
    method,
    protocol: url.protocol,
    hostname: url.hostname,
    path: encodeURIComponent(decodeURIComponent(url.pathname.replaceAll('+', ' ')))
      .replaceAll('%2F', '/')
      .replaceAll(/[!'()*]/g, (mark) => `%${mark.charCodeAt(0).toString(16).toUpperCase()}`),
    query: Object.fromEntries(url.searchParams),
    headers,
  });

  it('for every call', async () => {
    const { storage, seen } = await mocked(
      (response, { url }) =>
        response.end(page([`${prefix}/a/1`], url.searchParams.has('continuation-token') ? undefined : '1/a+b==')),
      { location },
    );
    await storage.write(NAME, [Buffer.from('a')], true);
    await storage.read(NAME, [0, 1]);
    await storage.remove(NAME);
    await storage.removeAll('a');
    expect(decodeURIComponent(seen[0]!.url.pathname.replaceAll('+', ' '))).toBe(`/bucket/${prefix}/${NAME}`);
    expect(seen).toHaveLength(7);
    for (const { method, url, headers } of seen) {
      const names = /SignedHeaders=([^,]+)/.exec(headers.authorization!)![1]!.split(';');
      const request = requestOf(method!, url, Object.fromEntries(names.map((name) => [name, String(headers[name])])));
      const signed = await (await signer()).sign(request, { signingDate: dateOf(String(headers['x-amz-date'])) });
      expect(headers.authorization).toBe(signed.headers.authorization);
    }
  });

  it('for a link', async () => {
    const url = new URL(await (await mocked(() => {}, { location })).storage.link!(NAME));
    const hash = new Set(['x-amz-content-sha256']);
    const request = requestOf('GET', url, { host: url.host, 'x-amz-content-sha256': 'UNSIGNED-PAYLOAD' });
    const signed = await ((await signer()) as any).presign(
      { ...request, query: { 'response-content-type': 'application/json' } },
      {
        signingDate: dateOf(url.searchParams.get('X-Amz-Date')!),
        expiresIn: 300,
        unhoistableHeaders: hash,
        unsignableHeaders: hash,
      },
    );
    expect(request.query).toEqual(signed.query);
  });
});
