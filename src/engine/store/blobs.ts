import { createHash } from 'node:crypto';
import { DreyError } from '../../core/errors.ts';
import { blobKey, heapBytesOf, parseBlobKey } from '../../core/protocol/blobs.ts';
import { PARKED_RUN } from '../../core/protocol/codec.ts';
import { blobKeyOf, parseLine, referTo, splitLines, type Line, type Stored } from '../../core/protocol/lines.ts';
import type { Chunk, Run } from '../../core/protocol/run.ts';
import { THRESHOLDS } from '../../core/thresholds.ts';
import { inParallel } from '../../core/timing.ts';
import type { Entry, Grid } from '../../grid/grid.ts';
import { decodeBlob, sizeOf, type Blob } from '../../tasks/values/blob.ts';
import { heapRefusal, type HeapBudget, type Standing } from './budget.ts';
import { folderOf, outputsOf, runOf, type Owner, type RunData } from './run-data.ts';
import type { Storages } from './storages.ts';

const BLOBS = 'blobs';
/** An entry that is not a blob of its own: a later page of one, or a mark of one's size. */
const [PAGE, MARK] = ['+', '!'];
const CALLS_AT_ONCE = 16;
/** A text is always read whole, so one entry serves it up to the usual size of a blob. */
const TEXT_PAGES_MAX = 5;
/** What a member spends on an entry and its key, with a text too short to have its size marked. */
const ENTRY_BYTES = 500;

export const USE_STORAGE = 'Set storage to a folder or an S3 bucket, so that large data goes there.';

export type Side = 'grid' | 'storage';
/** A text among the pieces stands for its UTF-8. */
export type Pieces = (string | Uint8Array)[];
export type NewBlob = [key: string, pieces: Pieces];

export function newBlob(name: string, pieces: Pieces, side: Side): NewBlob {
  const bytes = sizeOf(pieces);
  const isText = pieces.length === 1 && typeof pieces[0] === 'string' && bytes <= TEXT_PAGES_MAX * THRESHOLDS.pageBytes;
  return [blobKey(name, bytes, side === 'storage' ? 'S' : isText ? 'T' : 'P'), pieces];
}

/** The long texts and the bytes of runs, in the grid or in storage. */
export class Blobs {
  private readonly grid: Grid;
  private readonly data: RunData;
  private readonly budget: HeapBudget;
  private readonly storages: Storages;

  constructor(grid: Grid, data: RunData, budget: HeapBudget, storages: Storages) {
    this.grid = grid;
    this.data = data;
    this.budget = budget;
    this.storages = storages;
  }

  /**
   * Calls `write` with the side that has room for so many bytes, or rejects with TOO_LARGE. `writer` is a name that
   * nothing else has.
   */
  async withRoom<Result>(
    owner: Owner & { isLarge?: boolean },
    writer: string,
    bytes: number,
    write: (side: Side) => Promise<Result>,
  ): Promise<Result> {
    const { storage, isLarge } = owner;
    if (storage !== undefined && (isLarge || bytes >= THRESHOLDS.storageBytesMin)) return write('storage');
    // With storage, the poller does the counting.
    if (storage !== undefined || (await this.budget.totalBytes()) === Infinity || !this.budget.isDue(bytes))
      return write('grid');
    return this.reserving(owner, writer, bytes, USE_STORAGE, async () => {
      const result = await write('grid');
      await this.measure(owner);
      return result;
    });
  }

  /** Calls `write` if the heap has room for so many more bytes of a run's, and otherwise rejects with the advice. Each of two writers declares its bytes before it looks, so that one sees the other. */
  async reserving<Result>(
    owner: Owner,
    writer: string,
    bytes: number,
    advice: string,
    write: () => Promise<Result>,
  ): Promise<Result> {
    const reservation = `${this.data.gridName(owner, BLOBS)} ${writer}`;
    try {
      await this.budget.declare(reservation, { bytes, isReserved: true }, THRESHOLDS.reservationMs);
      const standing = await this.standingOf(owner);
      if (!standing.fits) throw heapRefusal(standing, advice);
      return await write();
    } finally {
      await this.budget.withdraw(reservation).catch(() => {});
    }
  }

  /** What was declared may have been deleted since, so a run that does not fit is measured afresh. */
  async standingOf(owner: Owner): Promise<Standing> {
    const prefix = this.data.prefixOf(owner);
    const standing = async (): Promise<Standing> => (await this.budget.standings())(prefix);
    const declared = await standing();
    return declared.fits ? declared : Promise.all([this.measure(owner), this.budget.recount(prefix)]).then(standing);
  }

  /** Declares what an owner's blobs take of the heap, and returns their number. Their keys tell, so no count can drift. */
  async measure(owner: Owner): Promise<number> {
    const name = await this.data.register(owner, 'map', BLOBS);
    const keys = await this.grid.map(name).keys();
    await this.budget.declare(name, { bytes: heapBytesOf(keys) + keys.length * ENTRY_BYTES });
    return keys.length;
  }

  /** It can be repeated. A key with no size in it is a text's. */
  async write(owner: Owner, blobs: NewBlob[], outageMsMax?: number): Promise<void> {
    const placed = (place: string): NewBlob[] => blobs.filter(([key]) => parseBlobKey(key).place === place);
    await Promise.all([
      this.setAll(owner, 'map', textEntries(placed('T'))),
      this.setAll(owner, 'bytes', pageEntries(placed('P'))),
      this.upload(owner, placed('S'), outageMsMax),
    ]);
  }

  /** Rejects with DATA_LOST if its blob is gone. */
  async read(owner: Owner, stored: Stored, outageMsMax?: number): Promise<Blob> {
    const key = blobKeyOf(stored);
    if (key === undefined) return { text: stored };
    const text = parseBlobKey(key).place === 'T' ? await this.map(owner).get(key) : null;
    return text === null ? decodeBlob(await this.readBytes(owner, key, undefined, outageMsMax)) : { text };
  }

  /** For a caller who is waiting. */
  async readText(owner: Owner, stored: Stored): Promise<string> {
    return (await this.read(owner, stored, THRESHOLDS.clientOutageMsMax)).text;
  }

  /** All of a blob as it is stored, or a range of it. */
  async readBytes(
    owner: Owner,
    key: string,
    range?: [from: number, to: number],
    outageMsMax?: number,
  ): Promise<Buffer> {
    const { bytes, place } = parseBlobKey(key);
    const found = place === 'S' ? null : await this.fromGrid(owner, key, range);
    if (found) return found;
    const { storage } = owner;
    if (storage === undefined || (place !== 'S' && !runOf(owner).isOutputs))
      throw new DreyError('DATA_LOST', 'Hazelcast lost data while the algorithm ran: a stored value is missing.');
    const stored = await this.storages.use(
      storage,
      objectOf(owner, key),
      (files, name) => files.read(name, range),
      outageMsMax,
    );
    const expected = range ? range[1] - range[0] : bytes;
    if (stored && (stored.length === expected || bytes === 0))
      return Buffer.from(stored.buffer, stored.byteOffset, stored.length);
    throw new DreyError(
      'DATA_LOST',
      `A value is ${stored ? 'cut short in' : 'missing from'} the storage ${storage}. ` +
        'All workers must see the same files there, and nothing else may delete them.',
    );
  }

  /** The line of one task of a chunk. */
  async lineOf(owner: Owner, chunk: Chunk, index: number): Promise<Line> {
    return parseLine(splitLines(await this.readText(owner, chunk.lines))[index]!);
  }

  /** Keeps a failed run for a retry. */
  park(run: Run): Promise<void> {
    return this.write(run, [[parkedKey(run.epoch), [PARKED_RUN.write(run)]]]);
  }

  async readParked(owner: Owner, epoch: number): Promise<Run> {
    return PARKED_RUN.read(await this.readText(owner, referTo(parkedKey(epoch))));
  }

  delete(owner: Owner, keys: string[]): Promise<void> {
    return inParallel(keys, CALLS_AT_ONCE, async (key) => {
      if (parseBlobKey(key).place !== 'S') return this.deleteFromGrid(owner, key);
      await this.storages.use(owner.storage!, objectOf(owner, key), (files, name) => files.remove(name), 0);
    });
  }

  /** Stores a text beside a run's outputs, and returns a URL for it. Undefined if its storage has no URLs. */
  async link(owner: Owner, text: string): Promise<string | undefined> {
    if (owner.storage === undefined) return undefined;
    const outputs = outputsOf(owner);
    const blob = newBlob(`reply.${createHash('sha256').update(text).digest('hex').slice(0, 32)}`, [text], 'storage');
    const url = await this.storages.use(owner.storage, objectOf(outputs, blob[0]), async (files, name) =>
      files.link?.(name),
    );
    if (url !== undefined) await this.upload(outputs, [blob], THRESHOLDS.clientOutageMsMax);
    return url;
  }

  /** Moves what an owner of outputs has in the grid to its storage, where a read looks next. */
  async moveToStorage(owner: Owner, outageMsMax: number): Promise<void> {
    const keys = await this.map(owner).keys();
    await inParallel(keys, CALLS_AT_ONCE, async (key) => {
      if (key.startsWith(PAGE)) return;
      if (!key.endsWith(MARK)) await this.upload(owner, [[key, [await this.readBytes(owner, key)]]], outageMsMax);
      await this.deleteFromGrid(owner, key);
    });
  }

  private async fromGrid(owner: Owner, key: string, range?: [number, number]): Promise<Buffer | null> {
    const map = this.map(owner);
    const { bytes, place } = parseBlobKey(key);
    if (place === 'T') {
      const text = await map.get(key);
      return text === null ? null : Buffer.from(text).subarray(...(range ?? []));
    }
    const [from, to] = range ?? [0, bytes];
    const result = Buffer.allocUnsafe(to - from);
    const { pageBytes, writeLengthMax } = THRESHOLDS;
    for (let at = from - (from % pageBytes); at < to;) {
      const starts = new Map<string, number>();
      for (const end = Math.min(to, at + writeLengthMax); at < end; at += pageBytes) starts.set(pageKey(key, at), at);
      const pages = await map.getAll([...starts.keys()]);
      if (pages.length < starts.size) return null;
      for (const [page, text] of pages) {
        const offset = starts.get(page)! - from;
        result.write(offset < 0 ? text.slice(-offset) : text, Math.max(0, offset), 'latin1');
      }
    }
    return result;
  }

  private async deleteFromGrid(owner: Owner, key: string): Promise<void> {
    const { bytes, place } = parseBlobKey(key);
    const pages = Array.from({ length: place === 'P' ? Math.ceil(bytes / THRESHOLDS.pageBytes) : 1 }, (_, page) =>
      pageKey(key, page * THRESHOLDS.pageBytes),
    );
    await inParallel(pages, CALLS_AT_ONCE, (page) => this.map(owner).delete(page));
  }

  private async setAll(owner: Owner, kind: 'map' | 'bytes', entries: Iterator<Entry>): Promise<void> {
    let next = entries.next();
    if (next.done) return;
    const map = this.grid[kind](await this.data.register(owner, 'map', BLOBS));
    while (!next.done) {
      const group: Entry[] = [];
      for (let length = 0; !next.done && length < THRESHOLDS.writeLengthMax; next = entries.next()) {
        group.push(next.value);
        length += next.value[1].length;
      }
      await (group.length === 1 ? map.set(...group[0]!) : map.setAll(group));
    }
    // If this process stood still in between, the sweep may have dropped the entry before the write came.
    await this.data.register(owner, 'map', BLOBS);
  }

  private async upload(owner: Owner, blobs: NewBlob[], outageMsMax?: number): Promise<void> {
    if (blobs.length === 0) return;
    const storage = owner.storage!;
    const { isOutputs } = runOf(owner);
    await this.data.register(owner, 'storage', storage);
    await inParallel(blobs, CALLS_AT_ONCE, ([key, pieces]) =>
      this.storages.use(
        storage,
        objectOf(owner, key),
        (files, name) => files.write(name, pieces.map(bytesOf), isOutputs),
        outageMsMax,
      ),
    ).finally(() => this.data.register(owner, 'storage', storage));
  }

  private map(owner: Owner): ReturnType<Grid['map']> {
    return this.grid.map(this.data.gridName(owner, BLOBS));
  }
}

function* textEntries(blobs: NewBlob[]): Generator<Entry> {
  for (const [key, pieces] of blobs) {
    const text = pieces[0] as string;
    yield [key, text];
    // The key of a page of outputs or a parked run is fixed, so an empty entry beside it gives its size.
    if (parseBlobKey(key).bytes === 0 && text.length > THRESHOLDS.cellLengthMax)
      yield [blobKey(key + MARK, text.length, 'T'), ''];
  }
}

function* pageEntries(blobs: NewBlob[]): Generator<Entry> {
  const { pageBytes } = THRESHOLDS;
  for (const [key, pieces] of blobs) {
    let [page, at] = ['', 0];
    for (const bytes of pieces.map(bytesOf)) {
      for (let from = 0; from < bytes.length;) {
        page += bytes.toString('latin1', from, (from += pageBytes - page.length));
        if (page.length < pageBytes) continue;
        yield [pageKey(key, at), page];
        [page, at] = ['', at + pageBytes];
      }
    }
    if (page !== '') yield [pageKey(key, at), page];
  }
}

function pageKey(key: string, offset: number): string {
  return offset === 0 ? key : `${PAGE}${offset.toString(36)}.${key}`;
}

function bytesOf(piece: string | Uint8Array): Buffer {
  return typeof piece === 'string' ? Buffer.from(piece) : Buffer.from(piece.buffer, piece.byteOffset, piece.length);
}

function objectOf(owner: Owner, key: string): string {
  return `${folderOf(owner)}/${key}`;
}

function parkedKey(epoch: number): string {
  return `parked.${epoch}`;
}
