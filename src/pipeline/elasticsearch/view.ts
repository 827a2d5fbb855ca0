// A view is a point in time. Unlike a scroll, it answers a repeated request with the same page.
import { FatalError } from '../../core/errors.ts';
import { refusePartial, type Reply, type Server, type ShardReport } from './server.ts';

export interface View {
  id: string;
  isOpenSearch: boolean;
  /** Whether the server knows `exclude_vectors`. From 9.2, Elasticsearch leaves vectors out unless that is false. */
  canExcludeVectors?: boolean;
}

export interface Page extends ShardReport {
  pit_id?: string;
  hits: {
    total: { value: number };
    hits: { _index: string; _id: string; _routing?: string; _source?: unknown; sort: unknown[] }[];
  };
}

/** The views of the indices at one path. */
export class Views {
  readonly #server: Server;
  readonly #path: string;
  readonly #keepAlive: string;
  readonly #doing: string;

  constructor(server: Server, path: string, keepAliveMs: number, doing: string) {
    this.#server = server;
    this.#path = path;
    this.#keepAlive = `${keepAliveMs}ms`;
    this.#doing = doing;
  }

  /** Asking the server which product it is would take a privilege that a reader need not have. */
  async open(signal: AbortSignal): Promise<View> {
    const start = `${this.#path}/_pit?keep_alive=${this.#keepAlive}`;
    let reply = await this.#server.send('POST', start, undefined, signal);
    // Only an unknown route has an error that is plain text.
    const isOpenSearch = [400, 405].includes(reply.status) && typeof reply.body?.error === 'string';
    if (isOpenSearch) {
      const query = `keep_alive=${this.#keepAlive}&allow_partial_pit_creation=false`;
      reply = await this.#server.send('POST', `${this.#path}/_search/point_in_time?${query}`, undefined, signal);
    }
    const opened = this.#server.accept<ShardReport & { id: string; pit_id?: string }>(reply, this.#doing);
    refusePartial(this.#server, opened, this.#doing);
    return { id: opened.pit_id ?? opened.id, isOpenSearch };
  }

  /** Other servers refuse the option by name. The version would not tell: it takes a privilege, and Serverless has none. */
  async canExcludeVectors(view: View, signal: AbortSignal): Promise<boolean> {
    const request = { size: 0, query: { match_none: {} }, _source: { exclude_vectors: false } };
    const reply = await this.#send(view, request, signal);
    if (reply.status === 400 && this.#server.explain(reply.body?.error ?? '').includes('exclude_vectors')) return false;
    this.#pageOf(view, reply);
    return true;
  }

  /** Renews the view, and takes up its new id if the server gives one. */
  async search(view: View, request: object, signal: AbortSignal): Promise<Page> {
    return this.#pageOf(view, await this.#send(view, request, signal));
  }

  #send(view: View, request: object, signal: AbortSignal): Promise<Reply> {
    const body = { ...request, pit: { id: view.id, keep_alive: this.#keepAlive } };
    return this.#server.send('POST', '/_search?allow_partial_search_results=false', body, signal);
  }

  #pageOf(view: View, reply: Reply): Page {
    if (reply.body?.error && this.#server.explain(reply.body.error).startsWith('search_context_missing'))
      throw new FatalError(
        `${this.#doing} failed: its point in time has expired, or its node has gone. Raise keepAliveMs, and start again.`,
      );
    const page = this.#server.accept<Page>(reply, this.#doing);
    refusePartial(this.#server, page, this.#doing);
    view.id = page.pit_id ?? view.id;
    return page;
  }

  /** Never fails, since a view that stays open expires. */
  async close({ id, isOpenSearch }: View, signal: AbortSignal): Promise<void> {
    const [path, body] = isOpenSearch ? ['/_search/point_in_time', { pit_id: [id] }] : ['/_pit', { id }];
    await this.#server.send('DELETE', path, body, signal).catch(() => undefined);
  }
}
