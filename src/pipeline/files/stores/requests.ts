import { FatalError, isFatalError } from '../../../core/errors.ts';
import { causeOf, isTlsFault, persist, type Watch, type WatchOptions } from '../../patience.ts';

/** Statuses that a repeated request would get again. */
export const LASTING_STATUSES: readonly unknown[] = [301, 400, 401, 403, 404, 405, 411, 413, 501];

const TLS_ADVICE = 'Check the address. A private authority goes in NODE_EXTRA_CA_CERTS.';

export interface AskOptions extends Pick<WatchOptions, 'isSlow'> {
  /** For a request that is not safe to repeat. */
  once?: boolean;
}

/** Makes a request of a store, by the rule of `patience.ts`. */
export type Ask = <Result>(request: (watch: Watch) => Promise<Result>, options?: AskOptions) => Promise<Result>;

/** How one kind of store tells of its faults. */
export interface Faults<Fault> {
  isLasting(this: void, error: Fault): boolean;
  /** What a message says of one. Default: its own message. */
  wordsOf?(this: void, error: Fault): string | undefined;
  /** The way out of a lasting one. */
  advice: string;
}

export function askerOf<Fault>(url: string, { isLasting, wordsOf, advice }: Faults<Fault>): Ask {
  const isHopeless = (error: unknown): boolean => isTlsFault(error) || isLasting(error as Fault);

  /** The original is left behind, since it holds the request's credentials. */
  function explain(error: unknown): never {
    if (isFatalError(error)) throw error;
    const cause = (wordsOf?.(error as Fault) ?? causeOf(error))
      .replace(/\n.*/s, '')
      .replace(/\b(sig|upload_id)=[^&\s"]+/gi, '$1=hidden')
      .slice(0, 500);
    throw isHopeless(error)
      ? new FatalError(`${url} cannot be used (${cause}). ${isTlsFault(error) ? TLS_ADVICE : advice}`)
      : new Error(`A request to ${url} failed (${cause}). Check that the server is up, and that workers can reach it.`);
  }

  return (request, { isSlow, once } = {}) =>
    persist(request, { isSlow, isPassing: (error) => !once && !isHopeless(error) }).catch(explain);
}
