import type { Stats } from 'node:fs';
import { mkdir, open, readdir, realpath, rename, rm, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { FatalError, messageOf } from '../../../core/errors.ts';
import { changedError, type FileStore, type StoredFile } from '../store.ts';

const READ_BYTES = 2 ** 20;
const LASTING_FAULTS = ['EACCES', 'EPERM', 'EROFS', 'EEXIST', 'ENOTDIR', 'EISDIR', 'ELOOP', 'ENAMETOOLONG'];

function versionOf({ size, mtimeMs }: Stats): string {
  return `${size}-${mtimeMs}`;
}

export function localStore(root: string): FileStore {
  function explain(error: NodeJS.ErrnoException): never {
    if (!LASTING_FAULTS.includes(error.code ?? '')) throw error;
    throw new FatalError(`${root} cannot be used (${messageOf(error)}). Check the path and its permissions.`);
  }
  const unlessAbsent = (error: NodeJS.ErrnoException): undefined =>
    error.code === 'ENOENT' ? undefined : explain(error);

  async function* walk(name: string, recursive: boolean, above: string[]): AsyncGenerator<StoredFile> {
    const path = join(root, name);
    const stats = await stat(path).catch(unlessAbsent);
    if (stats?.isFile()) yield { name, size: stats.size, version: versionOf(stats) };
    if (!stats?.isDirectory() || (name !== '' && !recursive)) return;
    const real = await realpath(path);
    // A link can lead back to a folder above it.
    if (above.includes(real)) return;
    for (const child of await readdir(path).catch(explain))
      yield* walk(name === '' ? child : `${name}/${child}`, recursive, [...above, real]);
  }

  return {
    splitBytes: 8 * 2 ** 20,
    async list(recursive) {
      const files: StoredFile[] = [];
      for await (const file of walk('', recursive, [])) files.push(file);
      return files;
    },
    async *read({ name, version }, from, to) {
      const handle = await open(join(root, name)).catch(unlessAbsent);
      try {
        if (!handle || versionOf(await handle.stat()) !== version) throw changedError(root, name);
        for (let at = from; at < to;) {
          const bytes = Buffer.allocUnsafe(Math.min(READ_BYTES, to - at));
          const { bytesRead } = await handle.read(bytes, 0, bytes.length, at);
          if (bytesRead === 0) throw changedError(root, name);
          at += bytesRead;
          yield bytes.subarray(0, bytesRead);
        }
      } finally {
        await handle?.close();
      }
    },
    async write(name) {
      await mkdir(root, { recursive: true }).catch(explain);
      const handle = await open(join(root, name), 'w').catch(explain);
      return {
        write: (bytes) => handle.appendFile(bytes),
        close: () => handle.datasync().then(() => handle.close()),
        abort: () => handle.close(),
      };
    },
    publish: (from, to) => rename(join(root, from), join(root, to)).catch(unlessAbsent),
    remove: (name) => rm(join(root, name)).catch(unlessAbsent),
  };
}
