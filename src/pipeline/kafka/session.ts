import type * as Client from '@platformatic/kafka';
import { DreyError, FatalError, messageOf } from '../../core/errors.ts';
import { explainMissing } from '../files/optional-client.ts';
import type { KafkaOptions } from './types.ts';

const OPEN_TIMEOUT_MS = 15_000;
/** A coordinator may need seconds to load. */
const RETRIES = 15;
/** The consumer connects first, and a wrong address or password should show at once. */
const CONSUMER_RETRIES = 3;

/** One attempt's connections, for one topic. */
export interface Session {
  library: typeof Client;
  /** What any further client is made with. */
  settings: Client.BaseOptions;
  /** It never joins its group. */
  consumer: Client.Consumer;
  topic: Client.ClusterTopicMetadata;
  /** Runs calls to the client, and explains their failure. */
  guard<Result>(this: void, calls: () => Promise<Result>, place?: string): Promise<Result>;
  close(): Promise<void>;
}

export async function openSession(options: KafkaOptions, groupId: string = 'drey'): Promise<Session> {
  const library = await import('@platformatic/kafka').catch(explainMissing('@platformatic/kafka', 'Kafka'));
  const { brokers, tls, sasl } = options;
  const settings: Client.BaseOptions = {
    clientId: 'drey',
    bootstrapBrokers: brokers,
    autocreateTopics: false,
    retries: RETRIES,
    retryDelay: (_client, _operation, attempt) => Math.min(1000, 20 * 2 ** attempt),
    ...(tls && { tls: tls === true ? {} : tls }),
    ...(sasl && { sasl }),
  };
  const guard: Session['guard'] = async (calls, place) => {
    try {
      return await calls();
    } catch (error) {
      throw explain(error, options, place);
    }
  };
  const consumer = new library.Consumer({ ...settings, groupId, retries: CONSUMER_RETRIES });
  const close = (): Promise<void> => consumer.close().catch(() => {});
  let timer: NodeJS.Timeout | undefined;
  const silence = new Promise<never>((_, reject) => {
    timer = setTimeout(reject, OPEN_TIMEOUT_MS, new library.TimeoutError(`no answer in ${OPEN_TIMEOUT_MS / 1000} s`));
  });
  try {
    const { topics } = await guard(() => Promise.race([consumer.metadata({ topics: [options.topic] }), silence]));
    return { library, settings, consumer, topic: topics.get(options.topic)!, guard, close };
  } catch (error) {
    void close();
    throw error;
  } finally {
    clearTimeout(timer);
  }
}

export async function withSession<Result>(
  options: KafkaOptions,
  use: (session: Session) => Promise<Result>,
): Promise<Result> {
  const session = await openSession(options);
  try {
    return await use(session);
  } finally {
    await session.close();
  }
}

/** A group's committed offsets by partition, once no transaction that could change them is open. */
export async function groupOffsets(
  { library, settings }: Session,
  group: string,
  topic: string,
): Promise<Record<number, number>> {
  const admin = new library.Admin(settings);
  try {
    const [found] = await admin.listConsumerGroupOffsets({ groups: [group], requireStable: true });
    const partitions = found?.topics.find(({ name }) => name === topic)?.partitions ?? [];
    return Object.fromEntries(
      partitions
        .filter((one) => one.committedOffset >= 0n)
        .map((one) => [one.partitionIndex, Number(one.committedOffset)]),
    );
  } finally {
    await admin.close();
  }
}

interface Failure {
  code?: string;
  apiId?: string;
  errors?: unknown[];
  cause?: unknown;
}

const HOPELESS = /AUTHENTICATION|AUTHORIZATION|SASL|TOO_LARGE|OFFSET_OUT_OF_RANGE|INVALID_TRANSACTION_TIMEOUT/;

/** The client wraps a cause in one error for each layer and each retry. The last of the chain is the cause. */
function chainOf(error: unknown): Failure[] {
  const failure = Object(error) as Failure;
  const inner = failure.errors?.findLast(Boolean) ?? failure.cause;
  return inner ? [failure, ...chainOf(inner)] : [failure];
}

/** Names the place and the cause. It keeps no `cause`, since the client's errors carry whole requests. */
function explain(error: unknown, { brokers, topic }: KafkaOptions, place: string = ''): Error {
  const chain = chainOf(error);
  const cause = messageOf(chain.at(-1));
  const opening = `Kafka at ${brokers.join(', ')}, topic "${topic}"${place}`;
  if (cause.startsWith('Unknown topic'))
    return new FatalError(`${opening}: the topic does not exist. Create it first.`);
  const codes = chain.map(({ code, apiId }) => `${code} ${apiId}`).join();
  const advice = /AUTHENTICATION|SASL/.test(codes)
    ? ' Check the sasl option.'
    : /NETWORK|TIMEOUT\b/.test(codes)
      ? ' Check the brokers, tls and sasl options.'
      : '';
  const message = `${opening}: ${cause.replace(/\.?$/, '.')}${advice}`;
  return HOPELESS.test(codes) ? new FatalError(message) : new DreyError('UNAVAILABLE', message);
}
