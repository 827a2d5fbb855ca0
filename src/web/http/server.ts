import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { getRequestListener } from '@hono/node-server';
import { DreyError, messageOf } from '../../core/errors.ts';
import { createLogger } from '../../platform/host/logger.ts';
import { portInUse } from '../../platform/member/ports.ts';
import { loopbackGuard } from './access.ts';
import { createApi, type ApiSetup } from './api.ts';
import { problemResponse } from './problem.ts';

const LOOPBACK = '127.0.0.1';
/** With Node's 5 s, a pause of this process that long resets a connection on which a request already waits. */
const KEEP_ALIVE_MS = 65_000;

export interface OpenServer {
  url: string;
  /** Cuts the requests that still wait. */
  close(): Promise<void>;
}

/** Serves the API on 127.0.0.1, with no token. Port 0 picks a free one. */
export function serveOnLoopback(
  port: number,
  service: ApiSetup['service'],
  metrics?: () => Promise<Response>,
): Promise<OpenServer> {
  const log = createLogger();
  const api = createApi({ service, guard: loopbackGuard, log });
  return listen(LOOPBACK, port, async (request) => {
    if (!metrics || request.method !== 'GET' || new URL(request.url).pathname !== '/metrics') return api(request);
    try {
      loopbackGuard(request);
    } catch (error) {
      return problemResponse(error, log);
    }
    return metrics();
  });
}

/** Serves a few read-only paths, with no token. */
export function servePaths(
  port: number,
  paths: Record<string, () => Promise<Response>>,
  host: string = LOOPBACK,
): Promise<OpenServer> {
  return listen(host, port, async (request) => {
    const answer = /^(GET|HEAD)$/.test(request.method) ? paths[new URL(request.url).pathname] : undefined;
    return answer?.() ?? new Response(`This port serves GET ${Object.keys(paths).join(' and ')}.\n`, { status: 404 });
  });
}

async function listen(
  host: string,
  port: number,
  answer: (request: Request) => Promise<Response>,
): Promise<OpenServer> {
  // The user's app is loaded in this process, and must find Node's own Request and Response.
  const listener = getRequestListener(answer, { overrideGlobalObjects: false });
  const server = createServer(
    { keepAliveTimeout: KEEP_ALIVE_MS },
    (request, response) => void listener(request, response),
  );
  try {
    await once(server.listen(port, host), 'listening');
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'EADDRINUSE') throw portInUse(port);
    const flags = host === LOOPBACK ? '--port' : '--host or --port';
    throw new DreyError(
      'UNAVAILABLE',
      `Cannot serve on port ${port} (${messageOf(error)}). Choose another with ${flags}.`,
    );
  }
  return {
    url: `http://${host.includes(':') ? `[${host}]` : host}:${(server.address() as AddressInfo).port}`,
    async close() {
      const closed = once(server.close(), 'close');
      server.closeAllConnections();
      await closed;
    },
  };
}
