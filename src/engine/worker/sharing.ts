import { DreyError } from '../../core/errors.ts';
import { parseBlobKey } from '../../core/protocol/blobs.ts';
import { referTo } from '../../core/protocol/lines.ts';
import { THRESHOLDS } from '../../core/thresholds.ts';
import { retryOutage } from '../../core/timing.ts';
import type { Shared, ShuffleFiles } from '../../tasks/context.ts';
import { blobOf, encodeBlob, packedIn, sizeOf } from '../../tasks/values/blob.ts';
import { packValue, unpackValue, type Packed } from '../../tasks/values/codec.ts';
import { newBlob, type Pieces } from '../store/blobs.ts';
import { isLarge } from '../store/budget.ts';
import type { Store } from '../store/store.ts';
import { fetchStored } from './assignments.ts';
import type { InvocationView } from './attempt-scope.ts';
import type { TaskBody } from './attempt.ts';

const SHARED_BYTES_MAX = 512 * 2 ** 20;
/** A value takes several times its stored size. The last one read is kept whatever its size. */
const KEPT_SHARE_OF_HEAP = 1 / 8;

/** The values that a process has read, by handle, the least recently used first. */
const kept = new WeakMap<Store, Map<string, { bytes: number; value: Promise<unknown> }>>();

export async function share<Value>(body: TaskBody, value: Value): Promise<Shared<Value>> {
  const key = await storeBlob(body, encodeBlob(blobOf(packShared(value))));
  return { shared: `${body.invocation.batch.run}/${key}` };
}

export async function readShared({ store, batch }: InvocationView, handle: Shared): Promise<unknown> {
  const [name, run, key] = /^(\w+)\/(\w+~[\w.]+)$/.exec(String(handle?.shared)) ?? [];
  if (!name || !key)
    throw new DreyError('INVALID_ARGUMENT', 'ctx.read takes the handle that "await ctx.share(value)" gives.');
  if (run !== batch.run) {
    throw new DreyError(
      'INVALID_ARGUMENT',
      'This handle is from another algorithm. A shared value is freed with its own.',
    );
  }
  const values = kept.get(store) ?? kept.set(store, new Map()).get(store)!;
  let entry = values.get(name);
  values.delete(name);
  if (!entry) {
    const value = fetchStored(store, batch, referTo(key)).then((blob) =>
      freeze(unpackValue(packedIn(blob, blob.text))),
    );
    value.catch(() => values.delete(name));
    entry = { bytes: Math.max(parseBlobKey(key).bytes, THRESHOLDS.pageBytes), value };
    let roomBytes = store.environment.heapBytes * KEPT_SHARE_OF_HEAP - entry.bytes;
    for (const [other, { bytes }] of [...values].reverse()) if ((roomBytes -= bytes) < 0) values.delete(other);
  }
  values.set(name, entry);
  return entry.value;
}

export function shuffleFiles(body: TaskBody): ShuffleFiles {
  const { store, batch } = body.invocation;
  return {
    write: (pieces) => storeBlob(body, pieces),
    read: (key, from, to) => throughOutage(body, () => store.blobs.readBytes(batch, key, [from, to])),
  };
}

/** A failed attempt may have passed its key on, through a structure, so the blob stays until the run is freed. */
function storeBlob(body: TaskBody, pieces: Pieces): Promise<string> {
  const { store, batch } = body.invocation;
  const name = store.newName();
  return throughOutage(body, () =>
    store.blobs.withRoom(batch, name, sizeOf(pieces), async (side) => {
      const blob = newBlob(name, pieces, side);
      await store.blobs.write(batch, [blob]);
      // No commit refers to it, so the poller cannot count it.
      if (side === 'grid' && batch.storage !== undefined && store.budget.isDue(sizeOf(pieces))) {
        await store.blobs.measure(batch);
        batch.isLarge = isLarge(await store.blobs.standingOf(batch));
      }
      return blob[0];
    }),
  );
}

function throughOutage<Result>(body: TaskBody, call: () => Promise<Result>): Promise<Result> {
  const scope = body.openScope();
  return scope.track(() => retryOutage(scope.clock, THRESHOLDS.outageMsMax, call));
}

function packShared(value: unknown): Packed {
  try {
    return packValue(value, 'A shared value', SHARED_BYTES_MAX);
  } catch (error) {
    // No string is that long.
    if (!(error instanceof RangeError)) throw error;
    throw new DreyError('INVALID_VALUE', 'A shared value is over the limit of 512 MiB. Split it, or use typed arrays.');
  }
}

/** So that a task which changes it fails, and does not change what the next one reads. */
function freeze(value: unknown): unknown {
  if (typeof value !== 'object' || value === null || ArrayBuffer.isView(value)) return value;
  const isCollection = Array.isArray(value) || value instanceof Map || value instanceof Set;
  for (const child of isCollection ? value.values() : Object.values(value)) freeze(child);
  return Object.freeze(value);
}
