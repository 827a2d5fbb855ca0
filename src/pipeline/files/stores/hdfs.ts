import { request, type ClientRequest, type IncomingMessage } from 'node:http';
import { text } from 'node:stream/consumers';
import { DreyError } from '../../../core/errors.ts';
import { changedError, type FileStore, type StoredFile } from '../store.ts';
import { storeFault } from './faults.ts';
import { streamWriter } from './stream-writer.ts';

const WEB_PORT = '9870';
/** A path copied from Hadoop names one of these, where the name node does not speak HTTP. */
const RPC_PORTS = ['8020', '9000'];
const CONNECT_TIMEOUT_MS = 10_000;
const SILENCE_TIMEOUT_MS = 60_000;
const GONE = 'FileNotFoundException';
/** Matched by name, since transient faults, such as safe mode, also have the status 403. */
const LASTING_FAULTS =
  /^(AccessControl|Security|Authorization|IllegalArgument|InvalidPath|ParentNotDirectory|FileAlreadyExists|\w*QuotaExceeded|Http40[0-5])/;

type Query = { op: string } & Record<string, string>;

interface Status {
  pathSuffix: string;
  type: string;
  length: number;
  modificationTime: number;
  fileId: number;
}

function versionOf({ fileId, length, modificationTime }: Status): string {
  return `${fileId}-${length}-${modificationTime}`;
}

/** Not by `fetch`, which throws on the "100 Continue" that a data node sends unasked. */
function begin(method: string, address: string): ClientRequest {
  const call = request(address, { method, timeout: CONNECT_TIMEOUT_MS });
  return call
    .setTimeout(SILENCE_TIMEOUT_MS)
    .on('timeout', () => call.destroy(new Error(`${call.host} did not answer in time`)));
}

/** A refusal becomes an error that is named after the server's exception. */
async function answerTo(call: ClientRequest): Promise<IncomingMessage> {
  const response = await new Promise<IncomingMessage>((resolve, reject) => {
    call.on('response', resolve).on('error', reject);
  });
  if (response.statusCode! < 300) return response;
  const remote = await jsonOf<{ RemoteException?: { exception: string; message: string } }>(response).then(
    (body) => body?.RemoteException,
    () => undefined,
  );
  const name = remote?.exception ?? `Http${response.statusCode}`;
  throw Object.assign(new Error(`${name}: ${remote?.message ?? response.statusMessage}`), { name });
}

async function jsonOf<Body>(response: IncomingMessage): Promise<Body> {
  return JSON.parse((await text(response)) || '{}') as Body;
}

export function hdfsStore(url: string): FileStore {
  // Not by URL, since a name may hold "?", "#" and "%" as they are.
  const [, host, port = WEB_PORT, root = ''] = /^\w+:\/\/([\w.-]+|\[[\da-f:]+\])(?::(\d+))?(\/.*)?$/is.exec(url) ?? [];
  if (!host) throw new DreyError('INVALID_ARGUMENT', 'An HDFS path has the form hdfs://namenode:9870/folder.');
  const base = `http://${host}:${RPC_PORTS.includes(port) ? WEB_PORT : port}/webhdfs/v1`;
  const segmentsOf = (name: string): string[] => `${root}/${name}`.split('/').filter(Boolean);

  function explain(error: Error): never {
    const advice = 'Check the path, that its port is that of WebHDFS, and the permissions of HADOOP_USER_NAME.';
    throw storeFault(url, error, LASTING_FAULTS.test(error.name), advice);
  }
  function unlessGone(error: Error): undefined {
    if (error.name !== GONE) throw error;
  }

  async function ask<Body>(method: string, name: string, query: Query): Promise<Body> {
    const user = process.env.HADOOP_USER_NAME || process.env.USER;
    const search = new URLSearchParams(user ? { ...query, 'user.name': user } : query);
    const path = segmentsOf(name).map(encodeURIComponent).join('/');
    return jsonOf(await answerTo(begin(method, `${base}/${path}?${search.toString()}`).end()));
  }

  /** The address on a data node where a file's bytes are read or written. */
  async function locate(method: string, name: string, query: Query): Promise<string> {
    return (await ask<{ Location: string }>(method, name, { ...query, noredirect: 'true' })).Location;
  }

  async function list(folder: string, recursive: boolean, files: StoredFile[]): Promise<StoredFile[]> {
    type Listing = { FileStatuses: { FileStatus: Status[] } };
    const listing = await ask<Listing>('GET', folder, { op: 'LISTSTATUS' }).catch(unlessGone);
    for (const status of listing?.FileStatuses.FileStatus ?? []) {
      const name = folder + status.pathSuffix;
      if (status.type === 'FILE') files.push({ name, size: status.length, version: versionOf(status) });
      if (status.type === 'DIRECTORY' && recursive) await list(`${name}/`, true, files);
    }
    return files;
  }

  async function checkUnchanged({ name, version }: StoredFile): Promise<void> {
    const now = await ask<{ FileStatus: Status }>('GET', name, { op: 'GETFILESTATUS' }).catch(unlessGone);
    if (!now || versionOf(now.FileStatus) !== version) throw changedError(url, name);
  }

  return {
    splitBytes: 32 * 2 ** 20,
    list: (recursive) => list('', recursive, []).catch(explain),
    async *read(file, from, to) {
      let response: IncomingMessage | undefined;
      try {
        const range = { op: 'OPEN', offset: String(from), length: String(to - from) };
        const call = begin('GET', await locate('GET', file.name, range)).end();
        response = await answerTo(call);
        // WebHDFS has no conditional read. A file that is unchanged now was so when it was opened.
        await checkUnchanged(file);
        let at = from;
        for await (const bytes of response as AsyncIterable<Buffer>) {
          at += bytes.length;
          // A slow reader is not a silent server.
          call.setTimeout(0);
          yield bytes;
          call.setTimeout(SILENCE_TIMEOUT_MS);
        }
        if (at !== to) throw new Error(`The data node sent ${at - from} of ${to - from} bytes`);
      } catch (error) {
        if (!response) await checkUnchanged(file).catch(explain);
        explain(error as Error);
      } finally {
        response?.destroy();
      }
    },
    async write(name) {
      const address = await locate('PUT', name, { op: 'CREATE', overwrite: 'true' }).catch(explain);
      // The items may come slowly, so silence is a fault only once all are sent.
      const upload = begin('PUT', address).setTimeout(0);
      upload.on('finish', () => upload.setTimeout(SILENCE_TIMEOUT_MS));
      return streamWriter(upload, answerTo(upload).then(text).catch(explain));
    },
    async publish(from, to) {
      const query = { op: 'RENAME', destination: `/${segmentsOf(to).join('/')}`, renameoptions: 'OVERWRITE' };
      await ask('PUT', from, query).catch(unlessGone).catch(explain);
    },
    async remove(name) {
      await ask('DELETE', name, { op: 'DELETE' }).catch(explain);
    },
  };
}
