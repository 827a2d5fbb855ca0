import { readFileSync, statSync } from 'node:fs';
import { zipSync, type Zippable } from 'fflate';
import { DreyError } from '../../../core/errors.ts';

/** Lambda's limit on a function's unzipped code. */
const UNZIPPED_BYTES_MAX = 250 * 2 ** 20;
/** A zip without the 64-bit extension holds no more. */
const FILES_MAX = 65_535;
const LARGEST_LISTED = 5;
/** A native library of this size is packed lightly, or every deploy would wait seconds for it. */
const LARGE_BYTES = 8 * 2 ** 20;
/** A fixed date keeps the hash of unchanged code the same, so that a deploy can skip it. */
const ZIP_OPTIONS = { mtime: '2000-01-01T12:00:00', os: 3 };

/** A file's path or its bytes, by its place in the artifact. */
export type Contents = Map<string, string | Uint8Array>;

/** Refuses contents that Lambda would. */
export function zipOf(contents: Contents, label: string): Uint8Array {
  checkSize(contents, label);
  const entries: Zippable = {};
  for (const place of [...contents.keys()].sort()) {
    const file = contents.get(place)!;
    const isPath = typeof file === 'string';
    const mode = isPath && statSync(file).mode & 0o111 ? 0o100755 : 0o100644;
    const bytes = isPath ? readFileSync(file) : file;
    entries[place] = [bytes, { attrs: mode * 2 ** 16, level: bytes.length < LARGE_BYTES ? 6 : 1 }];
  }
  return zipSync(entries, ZIP_OPTIONS);
}

function checkSize(contents: Contents, label: string): void {
  const parts = new Map<string, number>();
  let totalBytes = 0;
  for (const [place, file] of contents) {
    const bytes = typeof file === 'string' ? statSync(file).size : file.length;
    const part = /.*node_modules\/((@[^/]+\/)?[^/]+)/.exec(place)?.[1] ?? place.replace(/\/.*/, '/');
    parts.set(part, (parts.get(part) ?? 0) + bytes);
    totalBytes += bytes;
  }
  if (totalBytes <= UNZIPPED_BYTES_MAX && contents.size <= FILES_MAX) return;
  const megabytes = (bytes: number): string => `${Math.ceil(bytes / 2 ** 20)} MB`;
  const largest = [...parts].sort(([, a], [, b]) => b - a).slice(0, LARGEST_LISTED);
  throw new DreyError(
    'INVALID_APP',
    `${label} is too large: ${megabytes(totalBytes)} unzipped in ${contents.size} files, where the limits are ` +
      `${megabytes(UNZIPPED_BYTES_MAX)} and ${FILES_MAX}. The largest parts are ` +
      `${largest.map(([part, bytes]) => `${part} (${megabytes(bytes)})`).join(', ')}. ` +
      'Leave out what is not needed with "!" in package.patterns, or read large data from S3.',
  );
}
