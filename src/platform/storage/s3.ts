import { createHash } from 'node:crypto';
import { AwsV4Signer } from 'aws4fetch';
import type { Storage } from '../../core/environment.ts';
import { DreyError, isDreyError, messageOf } from '../../core/errors.ts';
import { causeOf, isTlsFault, watched } from '../../pipeline/patience.ts';
import { watchedFetch } from '../../pipeline/watched-fetch.ts';

// The SDK would add a megabyte to every function, and a tenth of a second to its first call.

type Keys = { accessKeyId: string; secretAccessKey: string; sessionToken?: string };
export type Credentials = () => Promise<Keys>;

const LINK_SECONDS = 300;
const MESSAGE_LENGTH_MAX = 500;
const PASSING = /^(5\d\d|408|429|RequestTimeout|OperationAborted|ExpiredToken)$/;
const ENTITIES = new Map(Object.entries({ amp: '&', lt: '<', gt: '>', quot: '"', apos: "'" }));

interface Call {
  method: string;
  /** Undefined for the bucket itself. */
  name?: string;
  query?: Record<string, string>;
  headers?: Record<string, string>;
  body?: Buffer;
}

export function parseS3Location(location: string): { bucket: string; prefix: string } | undefined {
  const [, bucket, folder = ''] = /^s3:\/\/([a-z\d][a-z\d.-]{1,61}[a-z\d])(?:\/(.*?)\/*)?$/.exec(location) ?? [];
  const isPlain = folder === '' || folder.split('/').every((part) => /^[\w.=@+-]+$/.test(part) && !/^\.+$/.test(part));
  return bucket && isPlain ? { bucket, prefix: folder && `${folder}/` } : undefined;
}

export function s3Storage(
  location: string,
  credentials: Credentials,
  env: NodeJS.ProcessEnv = process.env,
  silenceMs?: number,
): Storage {
  const { bucket, prefix } = parseS3Location(location)!;
  let region = env.AWS_REGION || env.AWS_DEFAULT_REGION || 'us-east-1';

  function failure(code: 'UNAVAILABLE' | 'STORAGE_FAILED', cause: string): DreyError {
    const advice =
      code === 'UNAVAILABLE'
        ? 'Check that S3 can be reached from here.'
        : "Check the bucket's name, the credentials and their permissions.";
    return new DreyError(code, `The storage ${location} cannot be used (${cause}). ${advice}`);
  }

  async function sign(
    { method, name, query, headers }: Call,
    signQuery: boolean = false,
  ): Promise<{ url: URL; headers: Headers; keys: Keys; signedFor: string }> {
    const keys = await credentials().catch((error: unknown) =>
      Promise.reject(failure('STORAGE_FAILED', messageOf(error))),
    );
    // Node's own errors for these would quote them.
    if (!/^[!-~]+$/.test(keys.accessKeyId + (keys.sessionToken ?? '')))
      throw failure('STORAGE_FAILED', 'the access key or the session token holds a space or a line break');
    const endpoint = (env.AWS_ENDPOINT_URL_S3 || env.AWS_ENDPOINT_URL)?.replace(/\/$/, '');
    if (endpoint && !(/^https?:\/\/[^@?#]+$/.test(endpoint) && URL.canParse(endpoint)))
      throw failure('STORAGE_FAILED', 'AWS_ENDPOINT_URL must be an http or https URL, with no user and no query');
    const signedFor = region;
    const host = `s3.${region}.amazonaws.com${region.startsWith('cn-') ? '.cn' : ''}`;
    // S3's certificate does not cover a bucket with a dot in its name.
    const root =
      endpoint || bucket.includes('.') ? `${endpoint || `https://${host}`}/${bucket}` : `https://${bucket}.${host}`;
    const path = name === undefined ? '' : (prefix + name).split('/').map(encodeURIComponent).join('/');
    const url = `${root}/${path}${query ? `?${new URLSearchParams(query).toString()}` : ''}`;
    const signer = new AwsV4Signer({ ...keys, method, url, headers, service: 's3', region, signQuery });
    return { ...(await signer.sign()), keys, signedFor };
  }

  /** Resolves to null if there is no such object. It tries once: the engine waits out what is UNAVAILABLE. */
  async function send(call: Call, isRedirected: boolean = false): Promise<Buffer | null> {
    const { method, body } = call;
    const { url, headers, keys, signedFor } = await sign(call);
    try {
      const { response, bytes: reply } = await watched((watch) => watchedFetch(url, { method, headers, body }, watch), {
        silenceMs,
      });
      if (response.ok) return reply;
      const home = response.headers.get('x-amz-bucket-region') ?? field(reply, 'Region');
      // Another call may have changed `region` since this one was signed.
      if (home && home !== signedFor && !isRedirected && /^[a-z\d-]+$/.test(home)) {
        region = home;
        return send(call, true);
      }
      const code = field(reply, 'Code') ?? String(response.status);
      if (code === 'NoSuchKey' && call.name !== undefined && method !== 'PUT') return null;
      if (code === 'InvalidRange') return Buffer.alloc(0);
      const isPassing = PASSING.test(code) || PASSING.test(String(response.status));
      const message = [keys.sessionToken, keys.secretAccessKey].reduce<string>(
        (text, secret) => (secret ? text.replaceAll(secret, '…') : text),
        field(reply, 'Message') ?? response.statusText,
      );
      throw failure(isPassing ? 'UNAVAILABLE' : 'STORAGE_FAILED', `${code}: ${message.slice(0, MESSAGE_LENGTH_MAX)}`);
    } catch (error) {
      if (isDreyError(error)) throw error;
      throw failure(isTlsFault(error) ? 'STORAGE_FAILED' : 'UNAVAILABLE', causeOf(error));
    }
  }

  /** Up to 1,000 keys at a time, as XML spells them. Drey's own have nothing in them that it escapes. */
  async function* pages(folder: string): AsyncGenerator<string[]> {
    const query: Record<string, string> = { 'list-type': '2', prefix: prefix + (folder && `${folder}/`) };
    do {
      const reply = (await send({ method: 'GET', query }))!;
      const token = field(reply, 'NextContinuationToken');
      // Taken for the end of the list, such a reply would hide the latest record.
      if (!reply.includes('</ListBucketResult>') || (field(reply, 'IsTruncated') === 'true' && !token))
        throw failure('UNAVAILABLE', 'a list came incomplete');
      if (token && token === query['continuation-token']) throw failure('STORAGE_FAILED', 'a list repeats its page');
      yield Array.from(reply.toString().matchAll(/<Key>([^<]*)<\/Key>/g), ([, key]) => key!);
      query['continuation-token'] = token ?? '';
    } while (query['continuation-token']);
  }

  return {
    async write(name, pieces) {
      await send({ method: 'PUT', name, body: Buffer.concat(pieces) });
    },
    async read(name, range) {
      if (!range) return send({ method: 'GET', name });
      // HTTP has no empty range, and S3 would send all of the object.
      const [from, to] = range;
      const bytes = await send({ method: 'GET', name, headers: { range: `bytes=${from}-${Math.max(from, to - 1)}` } });
      return from === to ? bytes && Buffer.alloc(0) : bytes;
    },
    async list(folder) {
      const names: string[] = [];
      for await (const keys of pages(folder)) names.push(...keys.map((key) => key.slice(prefix.length)));
      return names;
    },
    async remove(name) {
      await send({ method: 'DELETE', name });
    },
    async removeAll(folder) {
      for await (const keys of pages(folder)) {
        if (keys.length === 0) continue;
        const body = Buffer.from(
          `<Delete><Quiet>true</Quiet>${keys.map((key) => `<Object><Key>${key}</Key></Object>`).join('')}</Delete>`,
        );
        const headers = { 'content-md5': createHash('md5').update(body).digest('base64') };
        const code = field((await send({ method: 'POST', query: { delete: '' }, headers, body }))!, 'Code');
        if (code) throw failure(code === 'AccessDenied' ? 'STORAGE_FAILED' : 'UNAVAILABLE', `${code}, in deleting`);
      }
    },
    async link(name) {
      const query = { 'X-Amz-Expires': String(LINK_SECONDS), 'response-content-type': 'application/json' };
      return (await sign({ method: 'GET', name, query }, true)).url.href;
    },
  };
}

function field(xml: Buffer, name: string): string | undefined {
  const text = new RegExp(`<${name}>([^<]*)</${name}>`).exec(xml.toString())?.[1];
  return text?.replaceAll(/&(\w+);/g, (entity, key: string) => ENTITIES.get(key) ?? entity);
}
