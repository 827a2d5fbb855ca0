import { randomUUID } from 'node:crypto';
import type { Readable } from 'node:stream';
import type { CompletedPart, S3 } from '@aws-sdk/client-s3';
import { DreyError, isFatalError } from '../../../core/errors.ts';
import type { Watch } from '../../patience.ts';
import { changedError, pathOf, type FileStore, type FileWriter, type StoredFile } from '../store.ts';
import { keysUnder } from './keys.ts';
import { askerOf, LASTING_STATUSES, type Ask, type AskOptions, type Faults } from './requests.ts';
import { connect, watchedBody } from './s3-client.ts';
import { download, partWriter, rangeError, type Part } from './transfers.ts';

/** S3 takes 10,000 parts to an object. It is silent while it copies, so one call must not copy much. */
const LIMITS = { pageKeys: 1000, partBytes: 8 * 2 ** 20, copyBytes: 256 * 2 ** 20 };
const LASTING_FAULTS = /^(NoSuchBucket|AccessDenied|Invalid|SignatureDoesNotMatch|CredentialsProviderError)/;
/** These have a lasting status. But the SDK sets its clock by a refusal and renews its token, and a new attempt uploads anew. */
const PASSING_FAULTS = /RequestTime|Throttl|ExpiredToken|IncompleteBody|BadDigest|SHA256Mismatch|NoSuchUpload/;
const GONE = ['NoSuchKey', 'NotFound'];
const SLOW = { isSlow: true };

type Place = { Bucket: string; Key: string };
type Fault = Error & { $metadata?: { httpStatusCode?: number; clockSkewCorrected?: boolean }; $fault?: string };

/** Only an error with `$fault` comes of a whole reply. One that was cut has a status too. */
const FAULTS: Faults<Fault> = {
  isLasting: ({ name, $fault, $metadata }) =>
    !PASSING_FAULTS.test(name) &&
    !$metadata?.clockSkewCorrected &&
    (LASTING_FAULTS.test(name) || ($fault !== undefined && LASTING_STATUSES.includes($metadata?.httpStatusCode))),
  wordsOf: ({ name, message, $fault, $metadata }) =>
    $fault && `${name.startsWith('Unknown') ? $metadata?.httpStatusCode : name}: ${message}`,
  advice: "Check its name, the credentials and the worker's permissions.",
};

const until = ({ signal }: Watch): { abortSignal: AbortSignal } => ({ abortSignal: signal });

function unlessGone(error: Error): undefined {
  if (!GONE.includes(error.name)) throw error;
}

type SendPart = (part: Place & { UploadId: string; PartNumber: number }, watch: Watch) => Promise<CompletedPart>;

/** A multipart upload, which starts with its first part. */
interface Upload {
  add(send: SendPart, options?: AskOptions): Promise<void>;
  complete(): Promise<void>;
  abort(this: void): Promise<void>;
}

function uploadTo(s3: S3, ask: Ask, place: Place): Upload {
  const Parts: CompletedPart[] = [];
  const Metadata = { dreyupload: randomUUID() };
  let UploadId: string | undefined;

  async function complete(watch: Watch): Promise<void> {
    try {
      await s3.completeMultipartUpload({ ...place, UploadId, MultipartUpload: { Parts } }, until(watch));
    } catch (error) {
      // A try whose reply was lost may have completed it.
      const found =
        (error as Error).name === 'NoSuchUpload' && (await s3.headObject(place, until(watch)).catch(unlessGone));
      if (!found || found.Metadata?.dreyupload !== Metadata.dreyupload) throw error;
    }
  }

  return {
    async add(send, options) {
      UploadId ??= (await ask((watch) => s3.createMultipartUpload({ ...place, Metadata }, until(watch)))).UploadId!;
      const part = { ...place, UploadId, PartNumber: Parts.length + 1 };
      Parts.push({ PartNumber: part.PartNumber, ETag: (await ask((watch) => send(part, watch), options)).ETag });
    },
    async complete() {
      await ask(complete, SLOW);
      UploadId = undefined;
    },
    async abort() {
      if (UploadId === undefined) return;
      // Its failure must not hide the error that led here.
      await ask((watch) => s3.abortMultipartUpload({ ...place, UploadId }, until(watch)), { once: true }).catch(
        () => {},
      );
    },
  };
}

export function s3Store(url: string, { pageKeys, partBytes, copyBytes }: typeof LIMITS = LIMITS): FileStore {
  // Not by URL, since a key may hold "?", "#" and "%" as they are.
  const [, Bucket, root = ''] = /^\w+:\/\/([\w.-]+)(?:\/(.*))?$/s.exec(url) ?? [];
  if (!Bucket) throw new DreyError('INVALID_ARGUMENT', 'An S3 path has the form s3://bucket/folder.');
  const { prefix: Prefix, mayBeFile, keyOf } = keysUnder(root);
  const placeOf = (name: string): Place => ({ Bucket, Key: keyOf(name) });
  const ask = askerOf(url, FAULTS);

  async function find(name: string): Promise<StoredFile | undefined> {
    const s3 = await connect();
    const found = await ask((watch) => s3.headObject(placeOf(name), until(watch)).catch(unlessGone));
    return found && { name, size: found.ContentLength!, version: found.ETag! };
  }

  async function list(recursive: boolean): Promise<StoredFile[]> {
    const s3 = await connect();
    const files: StoredFile[] = [];
    const query = { Bucket, Prefix, Delimiter: recursive ? undefined : '/', MaxKeys: pageKeys };
    let ContinuationToken: string | undefined;
    do {
      const page = await ask((watch) => s3.listObjectsV2({ ...query, ContinuationToken }, until(watch)), SLOW);
      // The console makes an empty object for each folder.
      for (const { Key, Size, ETag } of page.Contents ?? [])
        if (!Key!.endsWith('/')) files.push({ name: Key!.slice(Prefix.length), size: Size!, version: ETag! });
      ContinuationToken = page.NextContinuationToken;
    } while (ContinuationToken);
    const single = files.length === 0 && mayBeFile && (await find(''));
    return single ? [single] : files;
  }

  async function write(name: string): Promise<FileWriter> {
    const s3 = await connect();
    const upload = uploadTo(s3, ask, placeOf(name));
    async function send({ bytes, at, isLast }: Part): Promise<void> {
      if (at === 0 && isLast) {
        await ask((watch) => s3.putObject({ ...placeOf(name), Body: watchedBody(bytes, watch) }, until(watch)));
        return;
      }
      await upload.add((part, watch) => s3.uploadPart({ ...part, Body: watchedBody(bytes, watch) }, until(watch)));
      if (isLast) await upload.complete();
    }
    return partWriter(partBytes, send, upload.abort);
  }

  async function copy(from: string, to: Place): Promise<void> {
    const s3 = await connect();
    const CopySource = `${Bucket}/${keyOf(from).split('/').map(encodeURIComponent).join('/')}`;
    const size = (await find(from))?.size;
    if (size === undefined) return;
    if (size <= copyBytes) {
      await ask((watch) => s3.copyObject({ ...to, CopySource }, until(watch)), SLOW);
      return;
    }
    const upload = uploadTo(s3, ask, to);
    try {
      for (let at = 0; at < size; at += copyBytes) {
        const range = { CopySource, CopySourceRange: `bytes=${at}-${Math.min(at + copyBytes, size) - 1}` };
        await upload.add(
          async (part, watch) => (await s3.uploadPartCopy({ ...part, ...range }, until(watch))).CopyPartResult!,
          SLOW,
        );
      }
      await upload.complete();
    } finally {
      await upload.abort();
    }
  }

  async function remove(name: string): Promise<void> {
    const s3 = await connect();
    await ask((watch) => s3.deleteObject(placeOf(name), until(watch)).catch(unlessGone));
  }

  return {
    splitBytes: 32 * 2 ** 20,
    list,
    read: ({ name, version }, from, to) =>
      download(pathOf(url, name), ask, [from, to], async (at, watch) => {
        const query = { ...placeOf(name), Range: `bytes=${at}-${to - 1}`, IfMatch: version };
        const { Body, ContentRange } = await (await connect()).getObject(query, until(watch)).catch((error: Error) => {
          throw [...GONE, 'PreconditionFailed', 'InvalidRange'].includes(error.name) ? changedError(url, name) : error;
        });
        if (at > 0 && !ContentRange) throw rangeError(pathOf(url, name));
        return Body as Readable;
      }),
    write,
    async publish(from, to) {
      await copy(from, placeOf(to)).catch(async (error: unknown) => {
        // Another attempt may have published it meanwhile.
        if (!isFatalError(error) || (await find(from))) throw error;
      });
      await remove(from);
    },
    remove,
  };
}
