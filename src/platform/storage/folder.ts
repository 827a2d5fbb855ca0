import { randomBytes } from 'node:crypto';
import { mkdir, open, readdir, rename, rm, rmdir, type FileHandle } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import type { Storage } from '../../core/environment.ts';
import { DreyError, messageOf } from '../../core/errors.ts';

/** Faults that pass, as when a network's file system is slow or a process is short of descriptors. */
const PASSING = /^E(AGAIN|BUSY|MFILE|NFILE|IO|STALE|TIMEDOUT|INTR|NOENT|NOTEMPTY)$/;
const DRAFT = '.draft';
/** A call on a file system that hangs cannot be withdrawn, but it need not be waited for. */
const CALL_MS = 30_000;
const BYTES_PER_MS_MIN = 1000;

/** A temporary one is for its owner's eyes alone, and nothing in it lasts. */
export function folderStorage(root: string, isTemporary: boolean = false): Storage {
  function bounded<Result>(bytes: number, call: Promise<Result>): Promise<Result> {
    const limitMs = CALL_MS + bytes / BYTES_PER_MS_MIN;
    let timer: NodeJS.Timeout;
    const late = new Promise<never>((_, reject) => {
      const error = { code: 'ETIMEDOUT', message: `no answer in ${Math.round(limitMs / 1000)} s` };
      timer = setTimeout(() => reject(error), limitMs);
    });
    return Promise.race([call, late])
      .catch((error: NodeJS.ErrnoException) => {
        const advice = /^E(NOSPC|DQUOT|FBIG)$/.test(error.code ?? '')
          ? 'It is full.'
          : 'It must be a folder that all workers can write to.';
        throw new DreyError(
          PASSING.test(error.code ?? '') ? 'UNAVAILABLE' : 'STORAGE_FAILED',
          `The storage ${root} cannot be used (${messageOf(error)}). ${advice}`,
        );
      })
      .finally(() => clearTimeout(timer));
  }

  async function write(path: string, pieces: Uint8Array[], isLasting: boolean): Promise<void> {
    const draft = `${path}.${randomBytes(6).toString('hex')}${DRAFT}`;
    const file = await open(draft, 'wx').catch(async (error: unknown) => {
      unlessAbsent(error);
      await mkdir(dirname(path), { recursive: true, mode: isTemporary ? 0o700 : undefined });
      return open(draft, 'wx');
    });
    try {
      try {
        const { bytesWritten } = await file.writev(pieces);
        // A disk that fills up takes a part, and refuses only the next call.
        if (bytesWritten < sizeOf(pieces)) await file.writeFile(Buffer.concat(pieces).subarray(bytesWritten));
        if (isLasting) await file.datasync();
      } finally {
        await file.close();
      }
      await rename(draft, path);
    } catch (error) {
      await rm(draft, { force: true });
      throw error;
    }
  }

  async function read(path: string, range?: [number, number]): Promise<Uint8Array | null> {
    const file = await open(path).catch(unlessAbsent);
    if (!file) return null;
    try {
      return await readRange(file, ...(range ?? [0, (await file.stat()).size]));
    } finally {
      await file.close();
    }
  }

  /** A folder at a time, since Node's own walk fails whole if one of them is removed meanwhile. */
  async function list(folder: string, names: string[] = []): Promise<string[]> {
    for (const entry of (await readdir(join(root, folder), { withFileTypes: true }).catch(unlessAbsent)) ?? []) {
      if (entry.isDirectory()) await list(`${folder}/${entry.name}`, names);
      else if (!entry.name.endsWith(DRAFT)) names.push(`${folder}/${entry.name}`);
    }
    return names;
  }

  async function remove(path: string): Promise<void> {
    await rm(path, { force: true });
    // A write that finds its folder gone makes it again.
    await rmdir(dirname(path)).catch(() => {});
  }

  return {
    write: (name, pieces, isLasting) =>
      bounded(sizeOf(pieces), write(join(root, name), pieces, isLasting && !isTemporary)),
    read: (name, range) => bounded(0, read(join(root, name), range)),
    list: (folder) => bounded(0, list(folder)),
    remove: (name) => bounded(0, remove(join(root, name))),
    removeAll: (folder) => bounded(0, rm(join(root, folder), { recursive: true, force: true })),
  };
}

async function readRange(file: FileHandle, from: number, to: number): Promise<Buffer> {
  const bytes = Buffer.allocUnsafe(to - from);
  for (let at = 0; at < bytes.length;) {
    const { bytesRead } = await file.read(bytes, at, bytes.length - at, from + at);
    if (bytesRead === 0) return bytes.subarray(0, at);
    at += bytesRead;
  }
  return bytes;
}

function sizeOf(pieces: Uint8Array[]): number {
  return pieces.reduce((sum, { length }) => sum + length, 0);
}

function unlessAbsent(error: unknown): undefined {
  if ((error as NodeJS.ErrnoException).code !== 'ENOENT') throw error;
  return undefined;
}
