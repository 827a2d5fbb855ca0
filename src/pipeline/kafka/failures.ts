import { DreyError, FatalError, isFatalError } from '../../core/errors.ts';
import { causeOf, isTlsFault } from '../patience.ts';
import type { KafkaOptions } from './types.ts';

interface Failure {
  code?: string;
  /** Kafka's name for the error, if a broker sent it. */
  apiId?: string;
  canRetry?: boolean;
  serverErrorMessage?: string | null;
  /** Where in the reply it stood. */
  path?: string;
  errors?: Failure[];
  cause?: unknown;
}

/** The transaction is lost, or the broker is at a loss. The same request would fail again, but a new attempt may not. */
const ENDS_ATTEMPT = /PRODUCER|TXN_STATE|SEQUENCE|ABORTABLE|COORDINATOR_FENCED|UNKNOWN_SERVER_ERROR/;

/** The client wraps a cause in one error for each layer. A reply can hold several, of which the worst counts. */
function causeIn(error: unknown): Failure {
  const failure = Object(error) as Failure;
  const all = failure.errors?.filter(({ apiId }) => apiId !== 'OPERATION_NOT_ATTEMPTED');
  const inner = all?.findLast(({ canRetry }) => canRetry === false) ?? all?.at(-1) ?? failure.cause;
  return inner ? causeIn(inner) : failure;
}

export function codeOf(error: unknown): string | undefined {
  return causeIn(error).apiId;
}

export function isTopicAbsent(error: unknown): boolean {
  const { apiId, path } = causeIn(error);
  return apiId === 'UNKNOWN_TOPIC_OR_PARTITION' && path === '/topics/0';
}

/** No wait and no new attempt can mend it. */
export function isLasting(error: unknown): boolean {
  const cause = causeIn(error);
  if (cause.apiId) return !cause.canRetry && !ENDS_ATTEMPT.test(cause.apiId);
  return isFatalError(cause) || isTlsFault(cause) || /^PLT_KFK_(AUTHENTICATION|USER)$/.test(cause.code ?? '');
}

/** The same request is worth sending again. */
export function isPassing(error: unknown): boolean {
  const { apiId, canRetry } = causeIn(error);
  return apiId ? Boolean(canRetry) : !isLasting(error);
}

export function wordsFor(cause: Failure): string {
  const text = causeOf(cause).trim().replace(/\.$/, '');
  const code = cause.apiId ?? cause.code ?? '';
  if (/AUTHENTICATION|SASL/.test(code)) return `${text}. Check the sasl option.`;
  if (/AUTHORIZATION/.test(code)) return `${text}. Check the user's ACLs.`;
  if (isTlsFault(cause)) return `${text}. Check the tls option.`;
  if (!cause.apiId && !isFatalError(cause)) return `unavailable (${text}). Check the brokers, tls and sasl options.`;
  const detail = cause.serverErrorMessage?.replace(/\.$/, '');
  return detail && detail !== text ? `${text} (${detail}).` : `${text}.`;
}

/** Names the place and the cause. It keeps no `cause`, since the client's errors carry whole requests. */
export function explain(error: unknown, { brokers, topic }: KafkaOptions, place: string = ''): Error {
  const opening = `Kafka at ${brokers.join(', ')}, topic "${topic}"${place}`;
  if (isTopicAbsent(error)) return new FatalError(`${opening}: the topic does not exist. Create it first.`);
  const message = `${opening}: ${wordsFor(causeIn(error))}`;
  return isLasting(error) ? new FatalError(message) : new DreyError('UNAVAILABLE', message);
}
