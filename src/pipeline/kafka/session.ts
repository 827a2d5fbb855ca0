// The client gives us connections and the wire format, and we choose the broker and the version of each request. Its own
// producer never looks for a new coordinator, and takes the newest version that a broker offers, even one that is meant
// only for other brokers. Ours are all in Kafka 3.0, and in 4.
import type * as Client from '@platformatic/kafka';
import { RetryAfterError } from '../../core/errors.ts';
import type { TaskContext } from '../../tasks/context.ts';
import { explainMissing } from '../files/optional-client.ts';
import { PATIENCE, persist } from '../patience.ts';
import { Connections } from './connections.ts';
import { explain, isPassing, isTopicAbsent } from './failures.ts';
import type { KafkaOptions } from './types.ts';

/** A new topic takes a moment to reach every broker. */
const ABSENCES_MAX = 3;
/** Short, since each attempt has already waited for `outageMs`. In units of `pauseMs`. */
const PUT_OFF_PAUSES = 30;

/** The attempt that a session serves. */
export interface Caller extends Pick<TaskContext, 'signal' | 'log'> {
  /** An outage costs no retry. For a task of an endless chain, once the settings are known to have worked. */
  outlastsOutages?: boolean;
}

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

export async function openSession(
  options: KafkaOptions,
  { signal: stopped, log, outlastsOutages }: Caller,
): Promise<Session> {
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
        const failure = explain(error, options, place);
        if (!outlastsOutages || isParting || isTopicAbsent(error) || !isPassing(error)) throw failure;
        log.warn(`${failure.message} The pipeline waits, and tries again.`);
        throw new RetryAfterError(PUT_OFF_PAUSES * PATIENCE.pauseMs);
      }
    },
    close: () => cluster.close(),
  };
}

export async function withSession<Result>(
  options: KafkaOptions,
  caller: Caller,
  use: (session: Session) => Promise<Result>,
): Promise<Result> {
  const session = await openSession(options, caller);
  try {
    return await use(session);
  } finally {
    session.close();
  }
}
