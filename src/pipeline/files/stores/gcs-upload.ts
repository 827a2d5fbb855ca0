import { createHash } from 'node:crypto';
import type { Watch } from '../../patience.ts';
import type { FileWriter } from '../store.ts';
import { bodyOf, callApi, findObject, reach, refusalOf, type StoredObject } from './gcs-api.ts';
import { jsonOf } from './http.ts';
import type { Ask } from './requests.ts';
import { partWriter, type Part } from './transfers.ts';

/** A multiple of 256 KiB, as Google demands. */
const PART_BYTES = 8 * 2 ** 20;
const INCOMPLETE = 308;

/** Writes by a resumable upload. Google drops one that is never finished. */
export function gcsWriter(ask: Ask, bucket: string, key: string): FileWriter {
  // MD5 is native, and CRC32C is not.
  const hash = createHash('md5');
  let session = '';

  /** The session's address is its own proof, so it gets no credentials. */
  async function start(watch: Watch): Promise<string> {
    const query = { uploadType: 'resumable', name: key };
    const response = await callApi('POST', `/upload/storage/v1/b/${bucket}/o`, query, watch);
    await jsonOf(response, watch);
    watch.signal.throwIfAborted();
    return response.headers.location!;
  }

  /** Gives the object if it is complete, or else how many bytes the server has. With no bytes, it only asks. */
  async function put(bytes: Buffer, at: number, size: number | '*', watch: Watch): Promise<StoredObject | number> {
    const range = bytes.length > 0 ? `${at}-${at + bytes.length - 1}` : '*';
    const response = await reach('PUT', session, watch, { 'content-range': `bytes ${range}/${size}` }, bytes);
    if (response.statusCode! < 300) return bodyOf<StoredObject>(response, watch);
    const refusal = await refusalOf(response, watch);
    if (refusal.status === INCOMPLETE) return Number(/-(\d+)$/.exec(response.headers.range ?? '')?.[1] ?? -1) + 1;
    if (refusal.status !== 404 && refusal.status !== 410) throw refusal;
    // A try whose reply was lost may have finished it.
    const found = await findObject(bucket, key, watch);
    if (found && Number(found.size) === size) return found;
    throw new Error('the server has lost the upload');
  }

  async function send({ bytes, at, isLast }: Part): Promise<void> {
    hash.update(bytes);
    const end = at + bytes.length;
    const size = isLast ? end : '*';
    let tries = 0;
    const stored = await ask(async (watch) => {
      if (at === 0) session = await start(watch);
      let held = at > 0 && tries++ > 0 ? await put(Buffer.alloc(0), at, size, watch) : at;
      if (typeof held === 'number' && held >= at && (held < end || isLast))
        held = await put(bytes.subarray(held - at), held, size, watch);
      if (typeof held === 'number' && (isLast || held !== end))
        throw new Error(`the server has ${held} of ${end} bytes`);
      return held;
    });
    if (typeof stored === 'object' && stored.md5Hash && stored.md5Hash !== hash.digest('base64'))
      throw new Error(`gs://${bucket}/${key} was damaged on its way to the server. Check any proxy between them.`);
  }

  return partWriter(PART_BYTES, send);
}
