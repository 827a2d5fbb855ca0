import { DreyError } from '../../../core/errors.ts';
import type { Watch } from '../../patience.ts';
import { changedError, pathOf, type FileStore, type StoredFile } from '../store.ts';
import { bodyOf, callApi, findObject, objectPath, unlessGone, type Fault, type StoredObject } from './gcs-api.ts';
import { gcsWriter } from './gcs-upload.ts';
import { jsonOf } from './http.ts';
import { keysUnder } from './keys.ts';
import { askerOf, LASTING_STATUSES, type Faults } from './requests.ts';
import { download, rangeError } from './transfers.ts';

const CREDENTIAL_FAULTS = /default credentials|GOOGLE_APPLICATION_CREDENTIALS|invalid_grant/;
const FAULTS: Faults<Fault> = {
  isLasting: ({ status, message }) => LASTING_STATUSES.includes(status) || CREDENTIAL_FAULTS.test(message),
  advice: "Check that the bucket exists, and GOOGLE_APPLICATION_CREDENTIALS and its account's roles.",
};

function storedFile(name: string, { size, generation }: StoredObject): StoredFile {
  return { name, size: Number(size), version: generation };
}

export function gcsStore(url: string): FileStore {
  const [, bucket = '', root = ''] = /^\w+:\/\/(\w[\w.-]*)(?:\/(.*))?$/s.exec(url) ?? [];
  if (!bucket) throw new DreyError('INVALID_ARGUMENT', 'A Cloud Storage path has the form gs://bucket/folder.');
  const { prefix, mayBeFile, keyOf } = keysUnder(root);
  const ask = askerOf(url, FAULTS);
  const addressOf = (name: string): string => `/storage/v1${objectPath(bucket, keyOf(name))}`;

  async function list(recursive: boolean): Promise<StoredFile[]> {
    type Page = { items?: StoredObject[]; nextPageToken?: string };
    const files: StoredFile[] = [];
    let pageToken: string | undefined;
    do {
      const query = { prefix, delimiter: recursive ? undefined : '/', pageToken };
      const page = await ask(
        async (watch) => bodyOf<Page>(await callApi('GET', `/storage/v1/b/${bucket}/o`, query, watch), watch),
        { isSlow: true },
      );
      for (const object of page.items ?? [])
        if (!object.name.endsWith('/')) files.push(storedFile(object.name.slice(prefix.length), object));
      pageToken = page.nextPageToken;
    } while (pageToken);
    if (files.length > 0 || !mayBeFile) return files;
    const single = await ask((watch) => findObject(bucket, root, watch));
    return single ? [storedFile('', single)] : [];
  }

  /** A large copy takes several requests. */
  async function copy(from: string, to: string): Promise<void> {
    const path = `${addressOf(from)}/rewriteTo${objectPath(bucket, keyOf(to))}`;
    let rewriteToken: string | undefined;
    const step = async (watch: Watch): Promise<{ rewriteToken?: string }> =>
      bodyOf(await callApi('POST', path, { rewriteToken }, watch), watch);
    do rewriteToken = (await ask((watch) => step(watch).catch(unlessGone), { isSlow: true }))?.rewriteToken;
    while (rewriteToken);
  }

  async function remove(name: string): Promise<void> {
    await ask((watch) =>
      callApi('DELETE', addressOf(name), {}, watch).then((response) => jsonOf(response, watch), unlessGone),
    );
  }

  return {
    splitBytes: 32 * 2 ** 20,
    list,
    read: ({ name, version }, from, to) =>
      download(pathOf(url, name), ask, [from, to], async (at, watch) => {
        // A bucket that keeps versions would go on serving the old one.
        if ((await findObject(bucket, keyOf(name), watch))?.generation !== version) throw changedError(url, name);
        // Unless gzip is accepted, Google unzips an object that is stored so, and ignores the range.
        const headers = { range: `bytes=${at}-${to - 1}`, 'accept-encoding': 'gzip' };
        const query = { alt: 'media', generation: version };
        const response = await callApi('GET', addressOf(name), query, watch, headers).catch(unlessGone);
        if (!response) throw changedError(url, name);
        if (at > 0 && response.statusCode !== 206) throw rangeError(pathOf(url, name));
        return response;
      }),
    write: async (name) => gcsWriter(ask, bucket, keyOf(name)),
    async publish(from, to) {
      await copy(from, to);
      await remove(from);
    },
    remove,
  };
}
