import { Readable } from 'node:stream';
import type { S3 } from '@aws-sdk/client-s3';
import { slicesOf, type Watch } from '../../patience.ts';
import { explainMissing } from '../optional-client.ts';

/** A request that waited for one of the SDK's 50 sockets would look like a silence. */
const AGENT = { maxSockets: Infinity };
const watches = new WeakMap<object, Watch>();

let shared: { settings: string; client: S3 } | undefined;

/** A body whose progress the watch is told of. */
export function watchedBody(bytes: Buffer, watch: Watch): Buffer {
  const body = bytes.subarray();
  watches.set(body, watch);
  return body;
}

/** One client serves the process, so that tasks reuse its connections. */
export async function connect(): Promise<S3> {
  const sdk = await import('@aws-sdk/client-s3').catch(explainMissing('@aws-sdk/client-s3', 'S3'));
  const endpoint = process.env.AWS_ENDPOINT_URL_S3 || process.env.AWS_ENDPOINT_URL || undefined;
  const region = process.env.AWS_REGION || process.env.AWS_DEFAULT_REGION || 'us-east-1';
  const settings = `${endpoint} ${region}`;
  if (shared?.settings === settings) return shared.client;
  const client = new sdk.S3({
    endpoint,
    region,
    forcePathStyle: endpoint !== undefined,
    followRegionRedirects: true,
    // The store repeats a request itself.
    maxAttempts: 1,
    requestHandler: { httpAgent: AGENT, httpsAgent: AGENT },
    // Otherwise each part carries a checksum that its upload did not announce, which some servers refuse.
    requestChecksumCalculation: 'WHEN_REQUIRED',
    responseChecksumValidation: 'WHEN_REQUIRED',
  });
  // A body becomes a stream only at the last step: the SDK could not sign a stream, or send it again to another region.
  client.middlewareStack.add(
    (next) => (args) => {
      const { Body } = args.input as { Body?: Buffer };
      const watch = Body && watches.get(Body);
      if (watch) (args.request as { body: unknown }).body = Readable.from(slicesOf(Body, watch), { objectMode: false });
      return next(args);
    },
    { step: 'deserialize', priority: 'low' },
  );
  shared = { settings, client };
  return client;
}
