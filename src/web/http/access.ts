import { createHash, timingSafeEqual } from 'node:crypto';
import { Problem } from './problem.ts';

/** Throws unless the request may go on. `isOpen` marks a route that holds no data. */
export type Guard = (request: Request, isOpen: boolean) => void;

/** For a deployment. With no token it admits nobody. */
export function tokenGuard(token: string | undefined): Guard {
  const expected = token?.trim() ? digest(token.trim()) : undefined;
  return (request, isOpen) => {
    if (!expected) throw unauthorized('This deployment has no token. Set DREY_API_TOKEN and deploy it again.');
    if (isOpen) return;
    const given = /^Bearer +(.+)$/i.exec(request.headers.get('authorization') ?? '')?.[1];
    if (given === undefined) throw unauthorized('Send the header "Authorization: Bearer" with the DREY_API_TOKEN.');
    if (!timingSafeEqual(digest(given), expected)) {
      throw unauthorized('The token is wrong. Give the DREY_API_TOKEN that the service was deployed with.');
    }
  };
}

/** For `drey dev`. Any web page can reach loopback: under its own Origin, or under its own Host by DNS rebinding. */
export function loopbackGuard({ headers }: Request): void {
  const host = headers.get('host')?.toLowerCase() ?? '';
  if (!/^(127\.0\.0\.1|localhost|\[::1\])(:\d+)?$/.test(host)) {
    throw new Problem(403, 'UNAUTHORIZED', 'The Host is foreign. Call this server as 127.0.0.1 or localhost.');
  }
  const origin = headers.get('origin');
  if (origin !== null && origin !== `http://${host}`) {
    throw new Problem(403, 'UNAUTHORIZED', "The Origin is foreign. Only this server's own pages may call it.");
  }
}

/** Digests have one length, so comparing them does not reveal the token's length. */
function digest(text: string): Buffer {
  return createHash('sha256').update(text).digest();
}

function unauthorized(message: string): Problem {
  return new Problem(401, 'UNAUTHORIZED', message, { 'www-authenticate': 'Bearer realm="drey"' });
}
