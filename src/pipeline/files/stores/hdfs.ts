import { randomUUID } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import { DreyError, FatalError } from '../../../core/errors.ts';
import type { Watch } from '../../patience.ts';
import { changedError, pathOf, type FileStore, type FileWriter, type StoredFile } from '../store.ts';
import { begin, exchange, jsonOf, send, type Call } from './http.ts';
import { askerOf, type Faults } from './requests.ts';
import { download, partWriter, type Part } from './transfers.ts';

const WEB_PORT = '9870';
/** A path copied from Hadoop names one of these, where the name node does not speak HTTP. */
const RPC_PORTS = ['8020', '9000'];
const PART_BYTES = 8 * 2 ** 20;
/** HttpFS refuses data of any other type. */
const UPLOAD_HEADERS = { 'content-type': 'application/octet-stream' };
const GONE = 'FileNotFoundException';
/** Matched by name, since transient faults, such as safe mode, also have the status 403. */
const LASTING_FAULTS =
  /^(AccessControl|Security|Authorization|IllegalArgument|InvalidPath|ParentNotDirectory|FileAlreadyExists|\w*QuotaExceeded|Http40[0-5])/;
const FAULTS: Faults<Error> = {
  isLasting: ({ name }) => LASTING_FAULTS.test(name),
  advice: 'Check the path, that its port is that of WebHDFS, and the permissions of HADOOP_USER_NAME.',
};

type Query = { op: string } & Record<string, string>;

interface Status {
  pathSuffix: string;
  type: string;
  length: number;
  modificationTime: number;
  fileId: number;
}

/** Each operation fills one of these. */
interface Answer {
  Location: string;
  FileStatus: Status;
  FileStatuses: { FileStatus: Status[] };
  boolean?: boolean;
}

function versionOf({ fileId, length, modificationTime }: Status): string {
  return `${fileId}-${length}-${modificationTime}`;
}

/** A refusal becomes an error that is named after the server's exception. */
async function accepted(response: IncomingMessage, watch: Watch): Promise<IncomingMessage> {
  if (response.statusCode! < 300) return response;
  type Refusal = { RemoteException?: { exception: string; message: string } };
  const body = await jsonOf<Refusal>(response, watch).catch((error: unknown) => {
    // The status alone of a reply that was cut would make a passing fault look lasting.
    if (!(error instanceof SyntaxError)) throw error;
  });
  const remote = body?.RemoteException;
  const name = remote?.exception ?? `Http${response.statusCode}`;
  throw Object.assign(new Error(`${name}: ${remote?.message ?? response.statusMessage}`), { name });
}

function unlessGone(error: Error): undefined {
  if (error.name !== GONE) throw error;
}

export function hdfsStore(url: string): FileStore {
  // Not by URL, since a name may hold "?", "#" and "%" as they are.
  const [, host, port = WEB_PORT, root = ''] = /^\w+:\/\/([\w.-]+|\[[\da-f:]+\])(?::(\d+))?(\/.*)?$/is.exec(url) ?? [];
  if (!host) throw new DreyError('INVALID_ARGUMENT', 'An HDFS path has the form hdfs://namenode:9870/folder.');
  const base = `http://${host}:${RPC_PORTS.includes(port) ? WEB_PORT : port}/webhdfs/v1`;
  const segmentsOf = (name: string): string[] => `${root}/${name}`.split('/').filter(Boolean);
  const ask = askerOf(url, FAULTS);

  async function call(method: string, name: string, query: Query, watch: Watch): Promise<Answer> {
    const user = process.env.HADOOP_USER_NAME || process.env.USER;
    const search = new URLSearchParams(user ? { ...query, 'user.name': user } : query);
    const path = segmentsOf(name).map(encodeURIComponent).join('/');
    const response = await exchange(method, `${base}/${path}?${search.toString()}`, watch);
    return { ...(await jsonOf<Answer>(await accepted(response, watch), watch))! };
  }

  /** The address on a data node where a file's bytes are read or written. */
  async function locate(method: string, name: string, query: Query, watch: Watch): Promise<string> {
    return (await call(method, name, { ...query, noredirect: 'true' }, watch)).Location;
  }

  async function statusOf(name: string, watch: Watch): Promise<Status | undefined> {
    return (await call('GET', name, { op: 'GETFILESTATUS' }, watch).catch(unlessGone))?.FileStatus;
  }

  async function list(folder: string, recursive: boolean, files: StoredFile[]): Promise<StoredFile[]> {
    const listing = await ask((watch) => call('GET', folder, { op: 'LISTSTATUS' }, watch).catch(unlessGone), {
      isSlow: true,
    });
    for (const status of listing?.FileStatuses.FileStatus ?? []) {
      const name = folder + status.pathSuffix;
      if (status.type === 'FILE') files.push({ name, size: status.length, version: versionOf(status) });
      if (status.type === 'DIRECTORY' && recursive) await list(`${name}/`, true, files);
    }
    return files;
  }

  async function open({ name, version }: StoredFile, from: number, to: number, watch: Watch): Promise<IncomingMessage> {
    const range = { op: 'OPEN', offset: String(from), length: String(to - from) };
    const opening = locate('GET', name, range, watch).then(async (address) =>
      accepted(await exchange('GET', address, watch), watch),
    );
    // WebHDFS has no conditional read. A file that is unchanged now was so when it was opened.
    await opening.catch(() => {});
    const now = await statusOf(name, watch);
    if (!now || versionOf(now) !== version) throw changedError(url, name);
    return opening;
  }

  /** One request takes the whole file, since not every cluster can append. So only its first part can be sent again. */
  function write(name: string): FileWriter {
    let upload: Call | undefined;
    async function sendPart({ bytes, at, isLast }: Part, watch: Watch): Promise<void> {
      if (at === 0) {
        const address = await locate('PUT', name, { op: 'CREATE', overwrite: 'true' }, watch);
        watch.signal.throwIfAborted();
        upload = begin('PUT', address, UPLOAD_HEADERS);
      }
      const response = await send(upload!, bytes, isLast, watch);
      if (!response) return;
      await jsonOf(await accepted(response, watch), watch);
      if (!isLast) throw new Error('the server ended an upload before the file was complete');
    }
    return partWriter(
      PART_BYTES,
      (part) => ask((watch) => sendPart(part, watch), { once: part.at > 0, isSlow: part.at > 0 }),
      () => void upload?.request.destroy(),
    );
  }

  /** A server answers false, and no more, both for one that is gone and for a refusal. */
  function takeAway(method: string, name: string, query: Query): Promise<'done' | 'gone' | 'refused'> {
    return ask(async (watch) => {
      const answer = await call(method, name, query, watch).catch(unlessGone);
      if (answer && answer.boolean !== false) return 'done';
      return answer && (await statusOf(name, watch)) ? 'refused' : 'gone';
    });
  }

  const rename = (from: string, to: string, options?: object): ReturnType<typeof takeAway> =>
    takeAway('PUT', from, { op: 'RENAME', destination: `/${segmentsOf(to).join('/')}`, ...options });

  const refusal = (name: string, deed: string): FatalError =>
    new FatalError(`The server would not ${deed} ${pathOf(url, name)}, and gave no reason. See the name node's log.`);

  async function remove(name: string): Promise<void> {
    if ((await takeAway('DELETE', name, { op: 'DELETE' })) === 'refused') throw refusal(name, 'delete');
  }

  async function publish(from: string, to: string): Promise<void> {
    if ((await rename(from, to, { renameoptions: 'OVERWRITE' })) !== 'refused') return;
    // HttpFS never overwrites. What is in the way is not deleted yet, since another attempt may have just published it.
    const aside = `_drey-${randomUUID()}.tmp`;
    await rename(to, aside);
    const outcome = await rename(from, to);
    if (outcome !== 'done') await rename(aside, to);
    await remove(aside);
    if (outcome === 'refused') throw refusal(from, 'rename');
  }

  return {
    splitBytes: 32 * 2 ** 20,
    list: (recursive) => list('', recursive, []),
    read: (file, from, to) =>
      download(pathOf(url, file.name), ask, [from, to], (at, watch) => open(file, at, to, watch)),
    write: async (name) => write(name),
    publish,
    remove,
  };
}
