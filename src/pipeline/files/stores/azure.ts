import { randomUUID } from 'node:crypto';
import { Readable } from 'node:stream';
import { setTimeout } from 'node:timers/promises';
import type { BlockBlobClient, ContainerListBlobFlatSegmentResponse, RestError } from '@azure/storage-blob';
import { DreyError } from '../../../core/errors.ts';
import { slicesOf, type Watch } from '../../patience.ts';
import { changedError, pathOf, type FileStore, type FileWriter, type StoredFile } from '../store.ts';
import { openContainer } from './azure-container.ts';
import { keysUnder } from './keys.ts';
import { askerOf, LASTING_STATUSES, type Faults } from './requests.ts';
import { download, partWriter, rangeError } from './transfers.ts';

/** A blob takes 50,000 blocks. */
const BLOCK_BYTES = 8 * 2 ** 20;
const COPY_POLL_MS = 500;

/** An answer to HEAD has no body, and so its code only in a header. */
function codeOf(error: RestError): string | undefined {
  return error.code ?? error.response?.headers.get('x-ms-error-code');
}

const FAULTS: Faults<RestError> = {
  isLasting: ({ statusCode }) => LASTING_STATUSES.includes(statusCode),
  wordsOf: (error) => (error.statusCode ? `${codeOf(error) ?? error.statusCode}: ${error.message}` : undefined),
  advice: 'Check that the container exists, and the credentials in the AZURE_STORAGE variables.',
};

function unlessGone(error: RestError): undefined {
  if (error.statusCode !== 404 || codeOf(error) === 'ContainerNotFound') throw error;
}

/** Hadoop, and an account with a hierarchical namespace, keep an empty blob for each folder. */
function isFolder(metadata: Record<string, string> | undefined): boolean {
  return metadata?.hdi_isfolder === 'true';
}

/** A copy that fails leaves its target empty. So one is never started over another of the same source. */
async function copy(source: BlockBlobClient, target: BlockBlobClient, { signal, heard }: Watch): Promise<void> {
  const options = { abortSignal: signal };
  for (let isStarted = false; ;) {
    const now = await target.getProperties(options).catch(unlessGone);
    heard();
    if (now?.copyStatus === 'pending') {
      await setTimeout(COPY_POLL_MS);
      continue;
    }
    const original = await source.getProperties(options).catch(unlessGone);
    if (!original) return;
    const dreysource = Buffer.from(source.name + original.etag!).toString('base64');
    if (now?.copyStatus === 'success' && now.metadata?.dreysource === dreysource) return;
    if (isStarted) throw new Error(`a copy did not finish: ${now?.copyStatusDescription ?? 'its target was changed'}`);
    const conditions = now ? { ifMatch: now.etag } : { ifNoneMatch: '*' };
    if ((await target.beginCopyFromURL(source.url, { ...options, conditions, metadata: { dreysource } })).isDone())
      return;
    isStarted = true;
  }
}

export function azureStore(url: string, pageBlobs = 5000): FileStore {
  const [, container = '', host = '', root = ''] = /^\w+:\/\/([\w$-]+)@([\w.-]+)(?:\/(.*))?$/s.exec(url) ?? [];
  if (!host || /[?&]sig=/.test(root))
    throw new DreyError(
      'INVALID_ARGUMENT',
      'An Azure path has the form wasbs://container@account.blob.core.windows.net/folder. A token goes in AZURE_STORAGE_SAS_TOKEN.',
    );
  const { prefix, mayBeFile, keyOf } = keysUnder(root);
  const blobOf = async (name: string): Promise<BlockBlobClient> =>
    (await openContainer(host, container)).getBlockBlobClient(keyOf(name));
  const ask = askerOf(url, FAULTS);

  async function list(recursive: boolean): Promise<StoredFile[]> {
    const client = await openContainer(host, container);
    const files: StoredFile[] = [];
    let continuationToken: string | undefined;
    do {
      const page = await ask(
        async ({ signal }) => {
          const query = { prefix, includeMetadata: true, abortSignal: signal };
          const listing = recursive ? client.listBlobsFlat(query) : client.listBlobsByHierarchy('/', query);
          const first = await listing.byPage({ maxPageSize: pageBlobs, continuationToken }).next();
          return first.value as ContainerListBlobFlatSegmentResponse;
        },
        { isSlow: true },
      );
      for (const { name, properties, metadata } of page.segment.blobItems)
        if (!name.endsWith('/') && !isFolder(metadata))
          files.push({ name: name.slice(prefix.length), size: properties.contentLength!, version: properties.etag });
      continuationToken = page.continuationToken;
    } while (continuationToken);
    if (files.length > 0 || !mayBeFile) return files;
    const blob = await blobOf('');
    const single = await ask(({ signal }) => blob.getProperties({ abortSignal: signal }).catch(unlessGone));
    if (!single || isFolder(single.metadata)) return [];
    return [{ name: '', size: single.contentLength!, version: single.etag! }];
  }

  /** Azure drops blocks that are never committed. */
  async function write(name: string): Promise<FileWriter> {
    const blob = await blobOf(name);
    const blocks: string[] = [];
    return partWriter(BLOCK_BYTES, async ({ bytes, isLast }) => {
      if (bytes.length > 0) {
        const id = Buffer.from(randomUUID()).toString('base64');
        blocks.push(id);
        await ask((watch) => {
          const body = (): Readable => Readable.from(slicesOf(bytes, watch), { objectMode: false });
          return blob.stageBlock(id, body, bytes.length, { abortSignal: watch.signal });
        });
      }
      if (isLast) await ask(({ signal }) => blob.commitBlockList(blocks, { abortSignal: signal }), { isSlow: true });
    });
  }

  async function remove(name: string): Promise<void> {
    const blob = await blobOf(name);
    await ask(({ signal }) => blob.delete({ abortSignal: signal }).catch(unlessGone));
  }

  return {
    splitBytes: 32 * 2 ** 20,
    list,
    read: ({ name, version }, from, to) =>
      download(pathOf(url, name), ask, [from, to], async (at, { signal }) => {
        // A listing gives the tag without its quotes.
        const conditions = { ifMatch: `"${version.replaceAll('"', '')}"` };
        const options = { conditions, abortSignal: signal, maxRetryRequests: 0 };
        const reply = await (await blobOf(name)).download(at, to - at, options).catch((error: RestError) => {
          throw [404, 412, 416].includes(error.statusCode ?? 0) ? changedError(url, name) : error;
        });
        const body = reply.readableStreamBody as Readable;
        if (at === 0 || reply.contentRange) return body;
        // Left alone, it would emit an error that nothing hears.
        body.destroy();
        throw rangeError(pathOf(url, name));
      }),
    write,
    async publish(from, to) {
      const [source, target] = [await blobOf(from), await blobOf(to)];
      await ask((watch) => copy(source, target, watch).catch(unlessGone), { isSlow: true });
      await remove(from);
    },
    remove,
  };
}
