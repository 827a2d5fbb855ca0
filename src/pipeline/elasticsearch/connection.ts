import { DreyError } from '../../core/errors.ts';

export interface ElasticsearchConnection {
  /** A node or load balancer of Elasticsearch or OpenSearch, such as `https://search.example.com:9200`. */
  url: string;
  /** `apiKey` is the encoded form that the server gives. Default: no authentication. */
  auth?: { username: string; password: string } | { apiKey: string };
  /** How long the server may be silent before it answers a request. Default: 60,000. */
  requestTimeoutMs?: number;
}

export const CONNECTION_OPTIONS = ['url', 'auth', 'requestTimeoutMs'];

/** With no slash at its end. No message repeats the text, which may hold a password. */
export function baseOf(text: string, caller: string): string {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (url && /^https?:$/.test(url.protocol) && !(url.username || url.password || url.search || url.hash))
    return url.href.replace(/[/?#]+$/, '');
  throw new DreyError(
    'INVALID_ARGUMENT',
    `${caller} needs a url such as http://127.0.0.1:9200, with no user, query or fragment. Credentials go in auth.`,
  );
}

export interface Credentials {
  headers: { authorization?: string };
  secrets: string[];
}

export function credentialsOf(auth: ElasticsearchConnection['auth'], caller: string): Credentials {
  if (auth === undefined) return { headers: {}, secrets: [] };
  const { username, password, apiKey } = { ...auth } as Record<string, unknown>;
  if (apiKey === undefined && typeof username === 'string' && !username.includes(':') && typeof password === 'string') {
    const token = Buffer.from(`${username}:${password}`).toString('base64');
    return { headers: { authorization: `Basic ${token}` }, secrets: [token, password].filter(Boolean) };
  }
  // fetch would refuse a key with a line end in it, in a message that quotes it.
  if (username === undefined && typeof apiKey === 'string' && /^[!-~]+$/.test(apiKey.trim()))
    return { headers: { authorization: `ApiKey ${apiKey.trim()}` }, secrets: [apiKey.trim()] };
  throw new DreyError(
    'INVALID_ARGUMENT',
    `The auth of ${caller} must be { username, password } with no colon in the name, or { apiKey } as one word of ASCII.`,
  );
}

/** An index as one segment of a path. No escape keeps a URL from resolving "." and "..". */
export function indexPath(index: unknown, caller: string): string {
  if (typeof index === 'string' && !/^\.{0,2}$|\p{Surrogate}/u.test(index)) return `/${encodeURIComponent(index)}`;
  throw new DreyError('INVALID_ARGUMENT', `${caller} needs the name of an index in its index option.`);
}
