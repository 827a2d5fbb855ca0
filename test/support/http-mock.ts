import { once } from 'node:events';
import { createServer, type IncomingHttpHeaders } from 'node:http';
import type { AddressInfo } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { onTestFinished } from 'vitest';

export interface Received {
  method: string;
  url: URL;
  headers: IncomingHttpHeaders;
  body: Buffer;
}

export type Reply = [status: number, body?: object | string, headers?: Record<string, string>];

/** A server on loopback for the length of a test. Returns its port. */
export async function mockServer(answer: (request: Received) => Reply | Promise<Reply>) {
  const server = createServer((request, response) => {
    void buffer(request).then(async (body) => {
      const { method = '', headers } = request;
      const url = new URL(`http://${headers.host}${request.url}`);
      const [status, reply, replyHeaders] = await answer({ method, url, headers, body });
      response.writeHead(status, replyHeaders).end(typeof reply === 'object' ? JSON.stringify(reply) : reply);
    });
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => server.close().closeAllConnections());
  return (server.address() as AddressInfo).port;
}
