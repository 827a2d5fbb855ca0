import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { text } from 'node:stream/consumers';
import { onTestFinished } from 'vitest';

export interface Answer {
  status: number;
  body?: any;
  headers?: Record<string, string>;
}

export interface Passing {
  path: string;
  body: string;
  authorization?: string;
  forward(this: void, body?: string): Promise<Answer>;
}

export async function call(url: string, method = 'GET', body?: object | string): Promise<Answer> {
  const response = await fetch(url, {
    method,
    headers: { 'content-type': 'application/json' },
    body: typeof body === 'object' ? JSON.stringify(body) : body || undefined,
  });
  return { status: response.status, body: await response.json() };
}

/** A proxy on loopback, for the length of a test. Where `handle` gives no answer, the connection is cut. */
export async function proxyTo(target: string, handle: (request: Passing) => Promise<Answer | void> | Answer) {
  const server = createServer((request, response) => {
    void text(request).then(async (body) => {
      const path = request.url!;
      const forward = (sent = body) => call(target + path, request.method, sent);
      const answer = await handle({ path, body, authorization: request.headers.authorization, forward });
      if (answer) response.writeHead(answer.status, answer.headers).end(JSON.stringify(answer.body));
      else response.destroy();
    });
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const close = () => server.close().closeAllConnections();
  onTestFinished(close);
  return { url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`, close };
}
