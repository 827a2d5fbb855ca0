import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { DreyError, messageOf } from '../../core/errors.ts';

/** Serves /liveness and /readiness on 127.0.0.1. */
export async function serveHealth(port: number, isReady: () => boolean): Promise<{ url: string; close(): void }> {
  const server = createServer(({ url = '' }, response) => {
    const path = url.split('?')[0];
    if (path !== '/liveness' && path !== '/readiness') return void response.writeHead(404).end();
    const up = path === '/liveness' || isReady();
    response.writeHead(up ? 200 : 503, { 'content-type': 'application/json' }).end(JSON.stringify({ up }));
  });
  await once(server.listen(port, '127.0.0.1'), 'listening').catch((error: unknown) => {
    throw new DreyError(
      'UNAVAILABLE',
      `Cannot serve on port ${port} (${messageOf(error)}). Choose another with --port.`,
    );
  });
  return {
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    close: () => server.close().closeAllConnections(),
  };
}
