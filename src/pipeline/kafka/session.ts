// The client gives us connections and the wire format, and we choose the broker and the version of each request. Its own
// producer never looks for a new coordinator, and takes the newest version that a broker offers, even one that is meant
// only for other brokers. Ours are all in Kafka 3.0, and in 4.
import type * as Client from '@platformatic/kafka';
import { explainMissing } from '../files/optional-client.ts';
import { PATIENCE, persist } from '../patience.ts';
import { Connections } from './connections.ts';
import { explain, isPassing, isTopicAbsent } from './failures.ts';
import type { KafkaOptions } from './types.ts';

/** A new topic takes a moment to reach every broker. */
const ABSENCES_MAX = 3;

interface CallOptions {
  /** For messages, after the topic. */
  place?: string;
  /** How long the request lets a broker hold its answer. */
  waitMs?: number;
  /** Tries once, and even if the attempt has been stopped. */
  isParting?: boolean;
}

/** One attempt's dealings with one topic, a call at a time. */
export interface Session {
  library: typeof Client;
  topic: string;
  /** Repeats requests that are safe to repeat while their fault may pass, and explains their failure. */
  call<Result>(this: void, send: (cluster: Connections) => Promise<Result>, options?: CallOptions): Promise<Result>;
  close(): void;
}

export async function openSession(options: KafkaOptions, stopped?: AbortSignal): Promise<Session> {
  const library = await import('@platformatic/kafka').catch(explainMissing('@platformatic/kafka', 'Kafka'));
  let cluster = new Connections(library, options);
  function reset(): void {
    cluster.close();
    cluster = new Connections(library, options);
  }
  return {
    library,
    topic: options.topic,
    async call(send, { place, waitMs = 0, isParting } = {}) {
      const signal = isParting ? undefined : stopped;
      let absences = 0;
      try {
        return await persist(
          (watch) => {
            watch.heard(PATIENCE.silenceMs + waitMs);
            const used = cluster;
            used.heard = watch.heard;
            watch.signal.addEventListener('abort', reset);
            return send(used).catch((error: unknown) => Promise.reject(used.refusal ?? error));
          },
          {
            signal,
            isPassing: (error) => !isParting && (isTopicAbsent(error) ? ++absences <= ABSENCES_MAX : isPassing(error)),
          },
        );
      } catch (error) {
        reset();
        signal?.throwIfAborted();
        throw explain(error, options, place);
      }
    },
    close: () => cluster.close(),
  };
}

export async function withSession<Result>(
  options: KafkaOptions,
  stopped: AbortSignal,
  use: (session: Session) => Promise<Result>,
): Promise<Result> {
  const session = await openSession(options, stopped);
  try {
    return await use(session);
  } finally {
    session.close();
  }
}
