import { DreyError } from '../../core/errors.ts';

/** The URL of an HTTP API, and its token. */
export interface Endpoint {
  /** With no slash at its end. */
  url: string;
  token: string | undefined;
}

export interface EndpointOptions {
  url?: string | URL;
  token?: string;
  app?: string;
  hazelcast?: unknown;
}

/** The API that the options or the environment name, if any. No message repeats the URL or the token. */
export function endpointOf(options: EndpointOptions, env: NodeJS.ProcessEnv = process.env): Endpoint | undefined {
  const isDirect = options.app !== undefined || options.hazelcast !== undefined;
  if (options.url !== undefined && isDirect) {
    throw invalid('A url cannot go with an app or with hazelcast: a deployment has its own. Give one or the other.');
  }
  const url = options.url ?? (isDirect ? undefined : env.DREY_URL || undefined);
  if (url === undefined) {
    if (options.token !== undefined) throw invalid('A token is for a deployment. Give its url too.');
    return undefined;
  }
  if (options.url === undefined && env.DREY_HAZELCAST) {
    throw invalid('DREY_URL and DREY_HAZELCAST are both set. Unset one, or choose with --url or --hazelcast.');
  }
  return { url: checkUrl(String(url)), token: checkToken(options.token ?? env.DREY_API_TOKEN) };
}

function checkUrl(text: string): string {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (!url || !/^https?:$/.test(url.protocol)) {
    throw invalid('The url must open with http:// or https://, as in http://127.0.0.1:3000.');
  }
  if (url.username || url.password || url.search || url.hash) {
    throw invalid('The url must have no user, query or fragment. Give the token in DREY_API_TOKEN.');
  }
  return url.origin + url.pathname.replace(/\/+$/, '');
}

/** Checked here because fetch would refuse a bad one with a message that quotes it. */
function checkToken(token: unknown): string | undefined {
  if (token === undefined) return undefined;
  if (typeof token === 'string' && /^[ -~]*$/.test(token.trim())) return token.trim() || undefined;
  throw invalid('The token must be one line of printable ASCII. Check how it was copied.');
}

function invalid(message: string): DreyError {
  return new DreyError('INVALID_ARGUMENT', message);
}
