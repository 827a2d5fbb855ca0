import { createHash } from 'node:crypto';
import { readFile, stat, writeFile } from 'node:fs/promises';
import { dirname, resolve } from 'node:path';
import { unescape } from 'node:querystring';
import { DreyError, messageOf } from '../../core/errors.ts';
import { cachePath, fillCache } from './cache.ts';

const VERSION = '5.7.0';
const FILE = `hazelcast-${VERSION}.jar`;
const SHA256 = '241ec66cea8491787f68c3336f069ac463877af50bdb7676cd9d538f1940dc33';
const SIZE_BYTES = 21_384_275;
const MAVEN_CENTRAL = 'https://repo.maven.apache.org/maven2';
const SILENCE_MS_MAX = 30_000;
const WAY_OUT = 'Name another Maven repository in DREY_MAVEN_MIRROR, or a local jar in DREY_HAZELCAST_JAR.';

export interface JarOptions {
  /** A Hazelcast jar to run as it is, of any version. Default: DREY_HAZELCAST_JAR, or else the cached download. */
  jar?: string;
  /** The Maven repository to fetch the jar from. Default: DREY_MAVEN_MIRROR, or else Maven Central. */
  mirror?: string;
  /** Abandons the start. It has no effect once the members are up. */
  signal?: AbortSignal;
  /** Hears of slow steps, and of a member that stops by itself. */
  onStatus?: (text: string) => void;
}

/** The path of the Hazelcast jar, which is fetched if the cache has no sound copy. */
export async function findJar(options: JarOptions = {}): Promise<string> {
  const local = options.jar ?? process.env.DREY_HAZELCAST_JAR;
  if (local) {
    if ((await stat(local).catch(() => undefined))?.isFile()) return resolve(local);
    throw new DreyError(
      'INVALID_CONFIG',
      `There is no Hazelcast jar at ${local}. Check the path, or leave it out to fetch one.`,
    );
  }
  const path = cachePath(FILE);
  if (await readFile(path).then(isGenuine, () => false)) return path;

  const source = locate(options.mirror || process.env.DREY_MAVEN_MIRROR || MAVEN_CENTRAL);
  options.onStatus?.(`Fetching Hazelcast ${VERSION} (${Math.round(SIZE_BYTES / 1e6)} MB) from ${source.url.host}`);
  const bytes = await download(source, options.signal);
  if (!isGenuine(bytes)) {
    throw new DreyError(
      'UNAVAILABLE',
      `The file at ${source.url.href} does not have the SHA-256 of ${FILE}, so it was discarded. ${WAY_OUT}`,
    );
  }
  await fillCache(path, (draft) => writeFile(draft, bytes)).catch((error: unknown) => {
    throw new DreyError(
      'INVALID_CONFIG',
      `Cannot keep ${FILE} in ${dirname(path)} (${messageOf(error)}). Name a writable folder in DREY_CACHE_DIR.`,
    );
  });
  return path;
}

function isGenuine(bytes: Buffer): boolean {
  return createHash('sha256').update(bytes).digest('hex') === SHA256;
}

interface Source {
  url: URL;
  headers: Record<string, string>;
}

/** Moves any credentials from the address to a header, so that no message shows them. */
function locate(mirror: string): Source {
  const address = `${mirror.replace(/\/+$/, '')}/com/hazelcast/hazelcast/${VERSION}/${FILE}`;
  if (!/^https?:\/\//i.test(address) || !URL.canParse(address)) {
    throw new DreyError(
      'INVALID_CONFIG',
      `The Maven mirror must be an http or https address, such as ${MAVEN_CENTRAL}.`,
    );
  }
  const url = new URL(address);
  if (!url.username && !url.password) return { url, headers: {} };
  const credentials = Buffer.from(unescape(`${url.username}:${url.password}`)).toString('base64');
  url.username = url.password = '';
  return { url, headers: { authorization: `Basic ${credentials}` } };
}

async function download({ url, headers }: Source, signal: AbortSignal | undefined): Promise<Buffer> {
  const abort = new AbortController();
  const cancel = (): void => abort.abort();
  const silence = setTimeout(() => abort.abort(new Error(`no data for ${SILENCE_MS_MAX / 1000} s`)), SILENCE_MS_MAX);
  signal?.addEventListener('abort', cancel);
  try {
    signal?.throwIfAborted();
    const response = await fetch(url, { headers, signal: abort.signal });
    if (!response.ok || response.body === null) throw new Error(`HTTP ${response.status}`);
    const chunks: Uint8Array[] = [];
    let sizeBytes = 0;
    for await (const chunk of response.body as AsyncIterable<Uint8Array>) {
      silence.refresh();
      chunks.push(chunk);
      if ((sizeBytes += chunk.length) > SIZE_BYTES) break;
    }
    return Buffer.concat(chunks);
  } catch (error) {
    signal?.throwIfAborted();
    const reason = messageOf((error as Error).cause ?? error) || messageOf(error);
    const hint = /certificate/i.test(reason) ? ' A private certificate authority goes in NODE_EXTRA_CA_CERTS.' : '';
    throw new DreyError('UNAVAILABLE', `Cannot fetch ${url.href} (${reason}).${hint} ${WAY_OUT}`);
  } finally {
    clearTimeout(silence);
    signal?.removeEventListener('abort', cancel);
    cancel();
  }
}
