import { once } from 'node:events';
import { connect, createServer, type AddressInfo, type Server, type Socket } from 'node:net';

/** `stall` passes nothing more and stays open, `cut` resets the connection, and `close` ends it as if all were sent. */
export const FAULTS = ['stall', 'cut', 'close'] as const;
export type Fault = (typeof FAULTS)[number];

export interface Aim {
  /** Spares a connection until the client sends a chunk that matches. Default: any chunk. */
  request?: RegExp | ((chunk: Buffer) => boolean);
  /** Whose bytes are counted and broken off. Default: the reply's. */
  side?: 'reply' | 'request';
  /** How many pass first, counted on each connection from the matching chunk. Default: 0. */
  afterBytes?: number;
  /** How many connections are struck. Default: 1. */
  times?: number;
}

interface Plan extends Required<Aim> {
  fault: Fault;
  passed: WeakMap<Socket, number>;
  done(): void;
}

/** A TCP proxy on loopback that breaks connections on demand. */
export class FaultyProxy {
  /** Of the first target. */
  port = 0;
  /** How many connections it has broken or refused. */
  strikes = 0;
  /** How many stalled connections the client has yet to close. */
  stalled = 0;
  /** Changes each chunk of a reply, for a server that gives out addresses. */
  rewrite = (chunk: Buffer): Buffer => chunk;
  readonly #servers: Server[] = [];
  readonly #sockets = new Set<Socket>();
  #plan: Plan | undefined;
  #refusals = { times: 0, done() {} };

  static async to(targetPort: number) {
    const proxy = new FaultyProxy();
    proxy.port = await proxy.add(targetPort);
    return proxy;
  }

  /** Returns the port for one more target, to which the same faults apply. */
  async add(targetPort: number) {
    const server = createServer({ noDelay: true }, (client) => this.#serve(client, targetPort));
    this.#servers.push(server);
    await once(server.listen(0, '127.0.0.1'), 'listening');
    return (server.address() as AddressInfo).port;
  }

  /** Replaces any earlier plan. Resolves at the last strike. */
  spoil(fault: Fault, { request = () => true, side = 'reply', afterBytes = 0, times = 1 }: Aim = {}) {
    return new Promise<void>((done) => {
      this.#plan = { fault, request, side, afterBytes, times, passed: new WeakMap(), done };
    });
  }

  /** Drops every connection, and resets the next `times` new ones. Resolves at the last. The port stays taken. */
  refuse(times = Infinity) {
    for (const socket of this.#sockets) socket.destroy();
    return new Promise<void>((done) => (this.#refusals = { times, done }));
  }

  /** Ends `spoil` and `refuse`. A stalled connection stays so. */
  mend() {
    this.#plan = undefined;
    this.#refusals.times = 0;
  }

  close() {
    for (const server of this.#servers) server.close();
    for (const socket of this.#sockets) socket.destroy();
  }

  #serve(client: Socket, targetPort: number) {
    client.on('error', () => {});
    if (this.#refusals.times > 0) {
      this.strikes++;
      client.resetAndDestroy();
      if (--this.#refusals.times === 0) this.#refusals.done();
      return;
    }
    const target = connect({ host: '127.0.0.1', port: targetPort, noDelay: true }).on('error', () => {});
    let isStruck = false;
    const relay = (side: Plan['side'], from: Socket, to: Socket) => {
      this.#sockets.add(from);
      from.on('close', () => {
        this.#sockets.delete(from);
        if (from === client) target.destroySoon();
        else if (!isStruck) client.end();
      });
      to.on('drain', () => from.resume());
      from.on('data', (sent: Buffer) => {
        if (isStruck) return;
        const chunk = side === 'reply' ? this.rewrite(sent) : sent;
        const room = this.#roomFor(chunk, side, client);
        if (room >= chunk.length) {
          if (!to.write(chunk)) from.pause();
          return;
        }
        isStruck = true;
        this.strikes++;
        const plan = this.#plan!;
        if (plan.fault === 'stall' && !client.destroyed) {
          this.stalled++;
          client.resume().on('close', () => this.stalled--);
        }
        to.write(chunk.subarray(0, room), () => {
          if (plan.fault === 'cut') client.resetAndDestroy();
          if (plan.fault === 'close') client.end();
          // A server that serves one request at a time must be free for the next.
          target.destroySoon();
        });
        if (--plan.times > 0) return;
        this.#plan = undefined;
        plan.done();
      });
    };
    relay('request', client, target);
    relay('reply', target, client);
  }

  /** How much of a chunk may pass. */
  #roomFor(chunk: Buffer, side: Plan['side'], client: Socket) {
    if (!this.#plan) return Infinity;
    const { request, passed, afterBytes } = this.#plan;
    if (side === 'request' && !passed.has(client))
      if (request instanceof RegExp ? request.test(chunk.toString('latin1')) : request(chunk)) passed.set(client, 0);
    const before = passed.get(client);
    if (before === undefined || side !== this.#plan.side) return Infinity;
    passed.set(client, before + chunk.length);
    return afterBytes - before;
  }
}
