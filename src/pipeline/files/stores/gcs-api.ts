// Google's client only signs in. Its own requests cannot be given up, and leaving one of its downloads cuts all the others.
import type { IncomingMessage, OutgoingHttpHeaders } from 'node:http';
import type { Storage } from '@google-cloud/storage';
import type { Watch } from '../../patience.ts';
import { explainMissing } from '../optional-client.ts';
import { exchange, jsonOf } from './http.ts';
import { tunnelTo } from './proxy.ts';

export type Fault = Error & { status?: unknown };

export interface StoredObject {
  name: string;
  size: string;
  generation: string;
  md5Hash?: string;
}

let shared: { emulator: string | undefined; client: Storage } | undefined;

interface Access {
  endpoint: string;
  headers?: OutgoingHttpHeaders;
  /** Why there are no credentials, which a public bucket does not need. */
  lack?: Error;
}

/** One client serves the process, so that tasks reuse its access token. */
async function signIn({ signal }: Watch): Promise<Access> {
  const sdk = await import('@google-cloud/storage').catch(
    explainMissing('@google-cloud/storage', 'Google Cloud Storage'),
  );
  const emulator = process.env.STORAGE_EMULATOR_HOST || undefined;
  // The client would take an empty variable for an address.
  const options = { apiEndpoint: emulator ?? 'https://storage.googleapis.com' };
  if (!shared || shared.emulator !== emulator) shared = { emulator, client: new sdk.Storage(options) };
  const { apiEndpoint, authClient } = shared.client;
  const endpoint = apiEndpoint.replace(/\/storage\/v1$/, '');
  if (emulator) return { endpoint };
  // The client would have the next try wait for the same silent request for a token.
  const forget = (): void => void (shared = undefined);
  signal.addEventListener('abort', forget);
  try {
    return { endpoint, headers: await authClient.getRequestHeaders(endpoint) };
  } catch (error) {
    if (!(error as Error).message.includes('Could not load the default credentials')) throw error;
    return { endpoint, lack: error as Error };
  } finally {
    signal.removeEventListener('abort', forget);
  }
}

export async function refusalOf(response: IncomingMessage, watch: Watch): Promise<Fault> {
  const body = await jsonOf<{ error?: { message?: string } }>(response, watch).catch(() => undefined);
  const status = response.statusCode;
  return Object.assign(new Error(`${status}: ${body?.error?.message ?? response.statusMessage}`), { status });
}

export async function reach(
  method: string,
  address: string,
  watch: Watch,
  headers: OutgoingHttpHeaders,
  body?: Buffer,
): Promise<IncomingMessage> {
  return exchange(method, address, watch, headers, body, await tunnelTo(address, watch));
}

/** One try of a request to the JSON API. */
export async function callApi(
  method: string,
  path: string,
  query: Record<string, string | undefined>,
  watch: Watch,
  headers?: OutgoingHttpHeaders,
): Promise<IncomingMessage> {
  const access = await signIn(watch);
  watch.heard();
  const search = Object.entries(query).flatMap(([key, value]) => (value ? `${key}=${encodeURIComponent(value)}` : []));
  const address = `${access.endpoint}${path}?${search.join('&')}`;
  const response = await reach(method, address, watch, { ...access.headers, ...headers });
  if (response.statusCode! < 300) return response;
  const refusal = await refusalOf(response, watch);
  throw (response.statusCode === 401 && access.lack) || refusal;
}

export async function bodyOf<Body>(response: IncomingMessage, watch: Watch): Promise<Body> {
  const body = await jsonOf<Body>(response, watch);
  if (body === undefined) throw new Error('the reply was empty');
  return body;
}

export function unlessGone(error: Fault): undefined {
  if (error.status !== 404) throw error;
}

export function objectPath(bucket: string, key: string): string {
  return `/b/${bucket}/o/${encodeURIComponent(key)}`;
}

export async function findObject(bucket: string, key: string, watch: Watch): Promise<StoredObject | undefined> {
  const response = await callApi('GET', `/storage/v1${objectPath(bucket, key)}`, {}, watch).catch(unlessGone);
  return response && bodyOf<StoredObject>(response, watch);
}
