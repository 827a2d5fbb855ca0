// Not by `fetch`, which unzips what is stored zipped, and throws on the "100 Continue" that a data node sends unasked.
import { request as plainRequest, type ClientRequest, type IncomingMessage, type OutgoingHttpHeaders } from 'node:http';
import { request as secureRequest } from 'node:https';
import type { Socket } from 'node:net';
import { slicesOf, type Watch } from '../../patience.ts';

export interface Call {
  request: ClientRequest;
  reply: Promise<IncomingMessage>;
}

export function begin(method: string, address: string, headers: OutgoingHttpHeaders = {}, tunnel?: Socket): Call {
  const request = address.startsWith('https:')
    ? secureRequest(address, { method, headers, ...(tunnel && { socket: tunnel, agent: false }) })
    : plainRequest(address, { method, headers, createConnection: tunnel && ((): Socket => tunnel) });
  const reply = new Promise<IncomingMessage>((resolve, reject) => request.on('response', resolve).on('error', reject));
  // It can fail between two sends, while nothing waits for it.
  reply.catch(() => {});
  return { request, reply };
}

/** Sends more of a request's body. Gives the reply if that was the last, or if the server answers early. */
export async function send(
  { request, reply }: Call,
  bytes: Buffer,
  isLast: boolean,
  watch: Watch,
): Promise<IncomingMessage | undefined> {
  if (watch.signal.aborted) request.destroy();
  watch.signal.addEventListener('abort', () => request.destroy());
  async function write(): Promise<IncomingMessage | undefined> {
    for (const slice of slicesOf(bytes, watch))
      if (await new Promise((resolve) => request.write(slice, resolve))) return reply;
    if (!isLast) return undefined;
    request.end();
    return reply;
  }
  const response = await Promise.race([reply, write()]);
  watch.heard();
  return response;
}

export async function exchange(
  method: string,
  address: string,
  watch: Watch,
  headers: OutgoingHttpHeaders = {},
  body: Buffer = Buffer.alloc(0),
  tunnel?: Socket,
): Promise<IncomingMessage> {
  watch.signal.throwIfAborted();
  const length = method === 'GET' ? {} : { 'content-length': body.length };
  return (await send(begin(method, address, { ...headers, ...length }, tunnel), body, true, watch))!;
}

/** Undefined if the reply is empty. */
export async function jsonOf<Body>(response: IncomingMessage, { heard }: Watch): Promise<Body | undefined> {
  const chunks: Buffer[] = [];
  for await (const chunk of response as AsyncIterable<Buffer>) {
    chunks.push(chunk);
    heard();
  }
  return chunks.length > 0 ? (JSON.parse(Buffer.concat(chunks).toString()) as Body) : undefined;
}
