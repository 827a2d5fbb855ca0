import { isIP } from 'node:net';
import { setTimeout as delay } from 'node:timers/promises';
import type * as Client from '@platformatic/kafka';
import { FatalError, messageOf } from '../../core/errors.ts';
import { codeOf, isLasting } from './failures.ts';
import type { KafkaOptions } from './types.ts';

const DEFAULT_PORT = 9092;
/** How long one of `brokers` has to itself, before the next is asked too. */
const HEAD_START_MS = 250;
/** The client's timers would take a blocked event loop, or a long reply, for a silence. */
const NEVER_MS = 2 ** 31 - 1;

type Metadata = Client.metadataV10.MetadataResponse;

interface Survey {
  /** The broker that answered. */
  informant: Client.Connection;
  metadata: Metadata;
}

/** The connections to a cluster, and what it has said of who does what. After any fault, all of it is thrown away. */
export class Connections {
  /** Called whenever a broker sends bytes. */
  heard = (): void => {};
  /** A broker that refuses our certificate says so on the socket, and the request sees only that it closed. */
  refusal: unknown;
  readonly #library: typeof Client;
  readonly #options: KafkaOptions;
  readonly #opened = new Map<string, { connection: Client.Connection; ready: Promise<void> }>();
  readonly #coordinators = new Map<string, Client.Broker>();
  #survey: Promise<Survey> | undefined;
  #isClosed = false;

  constructor(library: typeof Client, options: KafkaOptions) {
    this.#library = library;
    this.#options = options;
  }

  async partitionCount(): Promise<number> {
    return (await this.#surveyed()).metadata.topics[0]!.partitions.length;
  }

  /** As `broker` knows it now, or else as first told. A cluster that was upgraded from before Kafka 2.8 may have none. */
  async topicId(broker?: Client.Connection): Promise<string | undefined> {
    const { topics } = broker ? await this.#metadataFrom(broker) : (await this.#surveyed()).metadata;
    return /[^0-]/.test(topics[0]!.topicId) ? topics[0]!.topicId : undefined;
  }

  async leaderOf(partition: number): Promise<Client.Connection> {
    const { brokers, topics } = (await this.#surveyed()).metadata;
    const leaderId = topics[0]!.partitions.find(({ partitionIndex }) => partitionIndex === partition)?.leaderId;
    const leader = brokers.find(({ nodeId }) => nodeId === leaderId);
    if (!leader) throw new Error(`partition ${partition} has no leader`);
    return this.#connect(leader);
  }

  /** Makes one request to each leader. It waits for all of them before it throws for any. */
  async askLeaders(
    partitions: number[],
    ask: (leader: Client.Connection, led: number[]) => Promise<void>,
  ): Promise<void> {
    const led = new Map<Client.Connection, number[]>();
    for (const [i, leader] of (await Promise.all(partitions.map((one) => this.leaderOf(one)))).entries())
      led.set(leader, [...(led.get(leader) ?? []), partitions[i]!]);
    for (const outcome of await Promise.allSettled(Array.from(led, (entry) => ask(...entry))))
      if (outcome.status === 'rejected') throw outcome.reason;
  }

  async coordinatorOf(kind: 'GROUP' | 'TRANSACTION', id: string): Promise<Client.Connection> {
    const key = `${kind} ${id}`;
    if (!this.#coordinators.has(key)) {
      const { findCoordinatorV4, FindCoordinatorKeyTypes } = this.#library;
      const { informant } = await this.#surveyed();
      const { coordinators } = await findCoordinatorV4.api.async(informant, FindCoordinatorKeyTypes[kind], [id]);
      this.#coordinators.set(key, coordinators[0]!);
    }
    return this.#connect(this.#coordinators.get(key)!);
  }

  close(): void {
    this.#isClosed = true;
    for (const { connection } of this.#opened.values()) {
      connection.close(() => {});
      // The client would wait for a stalled broker to take what is unsent.
      connection.socket?.destroy();
    }
  }

  #surveyed(): Promise<Survey> {
    return (this.#survey ??= this.#askAny());
  }

  async #askAny(): Promise<Survey> {
    const { brokers } = this.#options;
    const answered = new AbortController();
    // From a random one, so that no broker with a stale view answers every time.
    const first = Math.floor(Math.random() * brokers.length);
    const answers = brokers.map(async (_, turn): Promise<Survey | { objection: unknown }> => {
      if (turn > 0) await delay(turn * HEAD_START_MS, undefined, { signal: answered.signal });
      try {
        const informant = await this.#connect(addressOf(brokers[(first + turn) % brokers.length]!));
        return { informant, metadata: await this.#metadataFrom(informant) };
      } catch (error) {
        // A broker's own error is an answer too, and must not wait for one that is silent.
        if (codeOf(error)) return { objection: error };
        throw error;
      }
    });
    const answer = await Promise.any(answers).catch(({ errors }: AggregateError) => ({
      objection: (errors.find(isLasting) ?? errors[0]) as unknown,
    }));
    answered.abort();
    if ('objection' in answer) throw answer.objection;
    return answer;
  }

  #metadataFrom(broker: Client.Connection): Promise<Metadata> {
    return this.#library.metadataV10.api
      .async(broker, [this.#options.topic], false, false)
      .catch((error: { response?: Metadata }) => {
        // The client also throws for a partition that has no leader, which may not be the one that we want.
        if (error.response?.topics[0]?.errorCode === 0) return error.response;
        throw error;
      });
  }

  async #connect({ host, port }: Client.Broker): Promise<Client.Connection> {
    if (this.#isClosed) throw new Error('the connection is closed');
    const key = `${host}:${port}`;
    if (!this.#opened.has(key)) {
      const { tls, sasl } = this.#options;
      const connection = new this.#library.Connection('drey', {
        connectTimeout: NEVER_MS,
        requestTimeout: NEVER_MS,
        sasl,
        // Node sends no server name unasked, and hosted clusters route by it. TLS allows no address there.
        tls: tls ? { servername: isIP(host) ? undefined : host, ...(tls === true ? {} : tls) } : undefined,
      });
      connection.on('error', (error) => {
        if (isLasting(error)) this.refusal = error;
      });
      try {
        this.#opened.set(key, { connection, ready: connection.connect(host, port) as Promise<void> });
      } catch (error) {
        // Node refused the port or the TLS options. Only an event stops the timer that the client has set.
        connection.emit('connect');
        throw new FatalError(messageOf(error));
      }
      connection.socket.on('data', () => this.heard());
    }
    const { connection, ready } = this.#opened.get(key)!;
    await ready;
    return connection;
  }
}

function addressOf(broker: string): Client.Broker {
  const [, host, port] = /^\[?(.*?)\]?(?::(\d+))?$/.exec(broker)!;
  return { host: host!, port: Number(port ?? DEFAULT_PORT) };
}
