import { DreyError, FatalError } from '../../core/errors.ts';
import { checkInteger } from '../../core/options.ts';
import { causeOf, isTlsFault, PATIENCE, persist, type Watch } from '../patience.ts';
import { watchedFetch, type FetchRequest } from '../watched-fetch.ts';
import { baseOf, credentialsOf, type Credentials, type ElasticsearchConnection } from './connection.ts';
import { jsonOf, parseJson } from './json.ts';

const REASON_LENGTH_MAX = 600;

export type Fault = string | { type?: string; reason?: string; root_cause?: Fault[]; caused_by?: Fault };

export interface Reply {
  status: number;
  /** Undefined if it is not JSON. */
  body: { error?: Fault } | undefined;
}

export function isBusy(status: number): boolean {
  return status === 408 || status === 429 || (status >= 502 && status <= 504);
}

/** A reply that asks for another try. */
class Busy extends Error {
  readonly reply: Reply;

  constructor(reply: Reply) {
    super(`status ${reply.status}`);
    this.reply = reply;
  }
}

/**
 * Speaks to one server. Any request may be sent twice, so each must be safe to repeat. No error has the code UNAVAILABLE,
 * which a worker takes for a fault of the grid, and retries beyond the task's limit.
 */
export class Server {
  readonly #base: string;
  readonly #credentials: Credentials;
  readonly #timeoutMs: number | undefined;

  constructor({ url, auth, requestTimeoutMs }: ElasticsearchConnection, caller: string) {
    this.#base = baseOf(url, caller);
    this.#credentials = credentialsOf(auth, caller);
    if (requestTimeoutMs !== undefined)
      this.#timeoutMs = checkInteger(requestTimeoutMs, `The requestTimeoutMs of ${caller}`, 1, 3_600_000);
  }

  /** A `body` that is a string holds lines of JSON. */
  async send(method: string, path: string, body: object | string | undefined, signal: AbortSignal): Promise<Reply> {
    const type = typeof body === 'string' ? 'application/x-ndjson' : 'application/json';
    const request = {
      method,
      body: body === undefined ? undefined : Buffer.from(typeof body === 'object' ? jsonOf(body) : body),
      headers: { ...this.#credentials.headers, 'content-type': type },
    };
    const options = {
      signal,
      isSlow: true,
      silenceMs: this.#timeoutMs,
      isPassing: (error: unknown): boolean => !isTlsFault(error),
    };
    try {
      return await persist((watch) => this.#exchange(path, request, watch), options);
    } catch (error) {
      signal.throwIfAborted();
      if (error instanceof Busy) return error.reply;
      const cause = this.explain(causeOf(error));
      if (isTlsFault(error))
        throw new FatalError(
          `${this.#base} cannot be used (${cause}). Check the url. A private authority goes in NODE_EXTRA_CA_CERTS.`,
        );
      throw new DreyError(
        'FAILED',
        `No answer from ${this.#base} (${cause}). Check the url, the server and requestTimeoutMs.`,
      );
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

  async #exchange(path: string, request: FetchRequest, watch: Watch): Promise<Reply> {
    // A search may take long to begin its reply, but has no reason to pause in it.
    const replySilenceMs = Math.min(this.#timeoutMs ?? Infinity, PATIENCE.silenceMs);
    const { response, bytes } = await watchedFetch(this.#base + path, request, watch, replySilenceMs);
    const text = bytes.toString();
    const reply = { status: response.status, body: bodyOf(text) };
    if (isBusy(reply.status)) throw new Busy(reply);
    // A gateway can pass on half a reply as a whole one.
    if (response.ok && !reply.body && text.startsWith('{')) throw new Error('its reply was cut short');
    return reply;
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
