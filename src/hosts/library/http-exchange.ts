import { DreyError, messageOf, type ErrorCode } from '../../core/errors.ts';
import { PROBLEM_TYPE } from '../../web/http/problem.ts';
import { STORED_REPLY } from '../../web/http/limits.ts';
import type { Endpoint } from './endpoint.ts';

export interface HttpRequest {
  method: 'GET' | 'POST' | 'DELETE';
  path: string;
  body?: string;
  /** A property that Drey's reply must have, to tell it from another server's reply. */
  expects: string;
}

export interface HttpReply {
  status: number;
  json: unknown;
}

/** Sends one request. Every failure is a DreyError, and UNAVAILABLE if a later try may do better. */
export async function exchange(
  endpoint: Endpoint,
  { method, path, body, expects }: HttpRequest,
  closed: AbortSignal,
  timeoutMs: number,
): Promise<HttpReply> {
  closed.throwIfAborted();
  const { url, token } = endpoint;
  const headers = {
    ...(token && { authorization: `Bearer ${token}` }),
    ...(body && { 'content-type': 'application/json' }),
  };
  const controller = new AbortController();
  const abort = (): void => controller.abort(new Error(`timed out after ${timeoutMs / 1000} s`));
  const timer = setTimeout(abort, timeoutMs);
  closed.addEventListener('abort', abort);
  let response: Response;
  let json: unknown;
  let link: string | null = null;
  try {
    response = await fetch(url + path, { method, headers, body, redirect: 'manual', signal: controller.signal });
    link = response.status === 303 && response.headers.get(STORED_REPLY) ? response.headers.get('location') : null;
    // Without the token: the link carries its own proof.
    if (link) response = await fetch(link, { redirect: 'manual', signal: controller.signal });
    // A stored reply can be of any size, so only silence ends its download.
    json = parse(await (link ? readWhile(response, () => timer.refresh()) : response.text()));
  } catch (error) {
    closed.throwIfAborted();
    const cause = (error as { cause?: { code?: string } }).cause ?? error;
    const reason = messageOf(cause) || (cause as { code?: string }).code;
    if (link) throw linkError(url, `did not answer (${String(reason).replaceAll(link, 'the link')})`);
    throw new DreyError('UNAVAILABLE', `${url} did not answer: ${reason}. Check the URL, and that the service is up.`);
  } finally {
    clearTimeout(timer);
    closed.removeEventListener('abort', abort);
  }
  if (response.ok && typeof json === 'object' && json !== null && expects in json) {
    return { status: response.status, json };
  }
  if (link) throw linkError(url, response.ok ? 'sent something else' : `answered ${response.status}`);
  const { code, detail, message } = (json ?? {}) as Record<string, unknown>;
  const isProblem = response.headers.get('content-type')?.startsWith(PROBLEM_TYPE);
  if (isProblem && typeof code === 'string' && typeof detail === 'string')
    throw new DreyError(code as ErrorCode, detail);
  throw foreignError(endpoint, response.status, message);
}

async function readWhile({ body }: Response, onProgress: () => void): Promise<string> {
  const chunks: Uint8Array[] = [];
  for await (const chunk of body ?? []) {
    chunks.push(chunk as Uint8Array);
    onProgress();
  }
  return Buffer.concat(chunks).toString();
}

/** It leaves out the link, with which anyone could read the reply. Another try gets a new one. */
function linkError(url: string, fault: string): DreyError {
  const advice = "Check that S3 can be reached from here, and that the bucket's policy allows signed links.";
  return new DreyError('UNAVAILABLE', `${url} put a large reply in its storage, which ${fault}. ${advice}`);
}

function parse(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

/** For a reply that a gateway or a proxy made, not Drey. */
function foreignError({ url, token }: Endpoint, status: number, message: unknown): DreyError {
  // API Gateway quotes the Authorization header, whole or in part, when it has no route for a request.
  const isSafe = typeof message === 'string' && !/authorization/i.test(message) && !(token && message.includes(token));
  const [code, advice] = explain(status);
  return new DreyError(code, `${url} answered ${status}${isSafe ? ` (${message.slice(0, 200)})` : ''}. ${advice}`);
}

function explain(status: number): [ErrorCode, string] {
  if (status >= 300 && status < 400) {
    return ['INVALID_ARGUMENT', 'A redirect is not followed, to keep the token safe. Give the final URL.'];
  }
  if (status === 401 || status === 403) {
    return ['UNAUTHORIZED', "A gateway refused the request. Check that the URL ends in the deployment's stage."];
  }
  if (status === 413) return ['INVALID_ARGUMENT', 'The input is too large. Store it elsewhere, and pass its key.'];
  if (status === 429) return ['UNAVAILABLE', 'The gateway is throttling requests. Try again later.'];
  if (status >= 500) {
    return ['UNAVAILABLE', 'The api function failed, timed out or was throttled. See "serverless logs -f api".'];
  }
  return ['INVALID_ARGUMENT', "That is not a reply of Drey's. Check the URL, and its stage."];
}
