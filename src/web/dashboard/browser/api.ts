const TOKEN_KEY = 'drey-token';
/** Longer than the gateway's own timeout, so that the caller gets the gateway's error. */
const TIMEOUT_MS = 32_000;

/** The page is served at the API's root, and only the browser knows the whole prefix of that. */
const root = location.origin + location.pathname.replace(/\/?$/, '/');

export class Unauthorized extends Error {}

export function hasToken(): boolean {
  return sessionStorage.getItem(TOKEN_KEY + root) !== null;
}

export function keepToken(token: string | null): void {
  if (token === null) sessionStorage.removeItem(TOKEN_KEY + root);
  else sessionStorage.setItem(TOKEN_KEY + root, token);
}

export async function call<Reply>(method: string, path: string, body?: object): Promise<Reply> {
  const token = sessionStorage.getItem(TOKEN_KEY + root);
  const response = await fetch(root + path, {
    method,
    headers: {
      ...(token && { authorization: `Bearer ${token}` }),
      ...(body && { 'content-type': 'application/json' }),
    },
    body: body && JSON.stringify(body),
    redirect: 'error',
    signal: AbortSignal.timeout(TIMEOUT_MS),
  }).catch(() => {
    throw new Error('The service does not answer.');
  });
  if (response.ok) return (await response.json()) as Reply;
  const { detail } = (await response.json().catch(() => ({}))) as { detail?: string };
  throw new (response.status === 401 ? Unauthorized : Error)(detail ?? `The service answered ${response.status}.`);
}

export function pathOf(id: string): string {
  return `algorithms/${encodeURIComponent(id)}`;
}
