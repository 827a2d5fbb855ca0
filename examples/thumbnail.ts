// Makes a thumbnail of each image under a prefix on S3, with a task for each. It needs two packages:
//
//   npm install sharp @aws-sdk/client-s3
//   drey run examples/thumbnail.ts thumbnails --input '{"bucket":"photos","from":"full/","to":"small/"}'
//
// To deploy it, export it from your app, and allow the worker s3:ListBucket, s3:GetObject and s3:PutObject.
// thumbnail-trigger.ts starts it for each upload.
import { paginateListObjectsV2, S3 } from '@aws-sdk/client-s3';
import { defineTask, FatalError, type Join } from 'drey';
import sharp from 'sharp';
import * as z from 'zod';

const IMAGE = /\.(avif|gif|jpe?g|png|tiff?|webp)$/i;

// An emulator has no host name for each bucket.
const s3 = new S3({ forcePathStyle: process.env.AWS_ENDPOINT_URL !== undefined });

/**
 * Returns the thumbnail's size in bytes, or null if none could be made. A second attempt writes the same object again,
 * and so does no harm. `drey outputs ID` lists what became of each image.
 */
export const thumbnail = defineTask({
  name: 'thumbnail',
  input: z.object({ bucket: z.string(), key: z.string(), target: z.string(), pixels: z.int().min(1) }),
  maxDurationMs: 60_000,
  retryOnTimeout: true,
  backoff: { initialMs: 500, maxMs: 10_000 },
  async process({ bucket, key, target, pixels }, ctx): Promise<number> {
    const { Body } = await s3.getObject({ Bucket: bucket, Key: key });
    const small = await sharp(await Body!.transformToByteArray())
      .rotate()
      .resize(pixels, pixels, { fit: 'inside', withoutEnlargement: true })
      .webp()
      .toBuffer()
      .catch((cause: unknown) => {
        throw new FatalError(`${key} is not an image that can be read.`, { cause });
      });
    await s3.putObject({ Bucket: bucket, Key: target, Body: small, ContentType: 'image/webp' });
    ctx.emit({ key, target });
    return small.length;
  },
  // One broken image, even one that crashes its worker, does not fail the others.
  fallback({ key }, error, ctx): null {
    ctx.emit({ key, error: error.message });
    return null;
  },
});

interface Totals {
  images: number;
  bytes: number;
  failed: number;
}

export const thumbnailTotals = defineTask({
  name: 'thumbnail-totals',
  process(results: (number | null)[]): Totals {
    const sizes = results.filter((size) => size !== null);
    return { images: sizes.length, bytes: sizes.reduce((a, b) => a + b, 0), failed: results.length - sizes.length };
  },
});

export const thumbnails = defineTask({
  name: 'thumbnails',
  input: z
    .object({ bucket: z.string(), from: z.string(), to: z.string(), pixels: z.int().min(1).default(200) })
    .refine(({ from, to }) => !from.startsWith(to), '"from" must not be under "to"'),
  async process({ bucket, from, to, pixels }, ctx): Promise<Join<Totals>> {
    const keys: string[] = [];
    for await (const { Contents = [] } of paginateListObjectsV2({ client: s3 }, { Bucket: bucket, Prefix: from })) {
      keys.push(...Contents.map(({ Key }) => Key!).filter((key) => IMAGE.test(key) && !key.startsWith(to)));
    }
    const targetOf = (key: string): string => `${to}${key.slice(from.length)}.webp`;
    return ctx.join(
      keys.map((key) => thumbnail({ bucket, key, target: targetOf(key), pixels })),
      thumbnailTotals,
    );
  },
});
