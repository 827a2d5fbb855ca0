import { DreyError, FatalError, messageOf } from '../../core/errors.ts';
import type { KafkaOptions } from './types.ts';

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
export function explain(error: unknown, { brokers, topic }: KafkaOptions, place: string = ''): Error {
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
