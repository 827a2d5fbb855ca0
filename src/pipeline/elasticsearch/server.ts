import { setTimeout as delay } from 'node:timers/promises';
import { DreyError, FatalError, messageOf } from '../../core/errors.ts';
import { checkInteger } from '../../core/options.ts';
import { baseOf, credentialsOf, type Credentials, type ElasticsearchConnection } from './connection.ts';
import { jsonOf, parseJson } from './json.ts';

/** With `backOff`, a busy server gets 13 to 26 seconds before the task's own retries take over. */
export const BUSY_TRIES_MAX = 9;
const UNREACHABLE_TRIES_MAX = 3;
const REASON_LENGTH_MAX = 600;

export type Fault = string | { type?: string; reason?: string; root_cause?: Fault[]; caused_by?: Fault };

export interface Reply {
  status: number;
  /** Undefined if it is not JSON. */
  body: { error?: Fault } | undefined;
}

export function isBusy(status: number): boolean {
  return status === 429 || (status >= 502 && status <= 504);
}

export function backOff(tries: number, signal: AbortSignal): Promise<void> {
  return delay(25 * 2 ** tries * (1 + Math.random()), undefined, { signal });
}

/**
 * Speaks to one server. Any request may be sent twice, so each must be safe to repeat. No error has the code UNAVAILABLE,
 * which a worker takes for a fault of the grid, and retries beyond the task's limit.
 */
export class Server {
  readonly #base: string;
  readonly #credentials: Credentials;
  readonly #timeoutMs: number;

  constructor({ url, auth, requestTimeoutMs = 60_000 }: ElasticsearchConnection, caller: string) {
    this.#base = baseOf(url, caller);
    this.#credentials = credentialsOf(auth, caller);
    this.#timeoutMs = checkInteger(requestTimeoutMs, `The requestTimeoutMs of ${caller}`, 1, 3_600_000);
  }

  /** A `body` that is a string holds lines of JSON. */
  async send(method: string, path: string, body: object | string | undefined, signal: AbortSignal): Promise<Reply> {
    const type = typeof body === 'string' ? 'application/x-ndjson' : 'application/json';
    const request: RequestInit = {
      method,
      body: typeof body === 'object' ? jsonOf(body) : body,
      headers: { ...this.#credentials.headers, 'content-type': type },
      redirect: 'manual',
    };
    for (let tries = 1; ; tries++) {
      try {
        const reply = await this.#exchange(path, request, signal);
        if (!isBusy(reply.status) || tries >= BUSY_TRIES_MAX) return reply;
      } catch (error) {
        signal.throwIfAborted();
        if (tries >= UNREACHABLE_TRIES_MAX) {
          const cause = this.explain(messageOf((error as Error).cause ?? error) || 'no connection');
          throw new DreyError('FAILED', `No answer from ${this.#base} (${cause}). Check the url and the server.`);
        }
      }
      await backOff(tries, signal);
    }
  }

  /** The body of a reply that succeeded. `doing` opens the message of one that did not. */
  accept<Body>({ status, body }: Reply, doing: string): Body {
    if (status < 300 && body) return body as Body;
    const opening = `${doing} failed: ${this.#base} answered ${status}`;
    if (status < 300) throw new FatalError(`${opening}, but not in JSON. Check the url.`);
    if (status < 400) throw new FatalError(`${opening}. Redirects are not followed, so give the final url.`);
    const message = body?.error ? `${opening} (${this.explain(body.error)}).` : `${opening}.`;
    if (status === 429) throw new DreyError('OVERLOADED', `${message} Lower the pipeline's concurrency.`);
    if (status >= 500 || status === 408) throw new DreyError('FAILED', `${message} Check the cluster's health.`);
    if (status === 401 || status === 403) throw new FatalError(`${message} Check auth, and its privileges.`);
    if (status === 404) throw new FatalError(`${message} Check the index and the url.`);
    if (status === 413) throw new FatalError(`${message} Lower bulkBytesMax, or send less.`);
    throw new FatalError(message);
  }

  /** The server's words, on one line, and without any credential that it echoes. */
  explain(fault: Fault): string {
    const text = this.#credentials.secrets.reduce((rest, secret) => rest.replaceAll(secret, '***'), wordsOf(fault));
    return text.replaceAll(/\p{Cc}+/gu, ' ').slice(0, REASON_LENGTH_MAX);
  }

  async #exchange(path: string, request: RequestInit, signal: AbortSignal): Promise<Reply> {
    signal.throwIfAborted();
    // Node 20 can collect a timeout that only AbortSignal.any refers to.
    const controller = new AbortController();
    const abort = (): void => controller.abort(new Error(`the requestTimeoutMs of ${this.#timeoutMs} passed`));
    const timer = setTimeout(abort, this.#timeoutMs);
    signal.addEventListener('abort', abort);
    try {
      const response = await fetch(this.#base + path, { ...request, signal: controller.signal });
      return { status: response.status, body: bodyOf(await response.text()) };
    } finally {
      clearTimeout(timer);
      signal.removeEventListener('abort', abort);
    }
  }
}

function bodyOf(text: string): Reply['body'] {
  try {
    return parseJson(text) as Reply['body'];
  } catch {
    return undefined;
  }
}

function wordsOf(fault: Fault): string {
  if (typeof fault === 'string') return fault;
  if (fault.root_cause?.[0]) return wordsOf(fault.root_cause[0]);
  return `${fault.type}: ${fault.reason}${fault.caused_by ? `; ${wordsOf(fault.caused_by)}` : ''}`;
}

/** A request that some shards failed still answers 200. */
export interface ShardReport {
  timed_out?: boolean;
  _shards?: { failed: number; failures?: { reason: Fault }[] };
}

export function refusePartial(server: Server, { timed_out, _shards }: ShardReport, doing: string): void {
  if (!timed_out && !_shards?.failed) return;
  const cause = server.explain(_shards?.failures?.[0]?.reason ?? (timed_out ? 'timed out' : 'no reason given'));
  throw new DreyError('FAILED', `${doing} failed on some shards (${cause}). Check the cluster's health.`);
}
