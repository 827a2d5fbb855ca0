import { STATUS_CODES } from 'node:http';
import type { Logger } from '../../core/environment.ts';
import { DreyError, isDreyError, type ErrorCode } from '../../core/errors.ts';
import { BODY_BYTES_MAX } from './limits.ts';

export const PROBLEM_TYPE = 'application/problem+json';
const DETAIL_LENGTH_MAX = 4000;

export const STATUS_OF_CODE: Record<ErrorCode, number> = {
  INVALID_ARGUMENT: 400,
  INVALID_INPUT: 400,
  INVALID_VALUE: 400,
  UNAUTHORIZED: 401,
  UNKNOWN_TASK: 404,
  NOT_FOUND: 404,
  CONFLICT: 409,
  DATA_LOST: 410,
  UNAVAILABLE: 503,
  OVERLOADED: 503,
  TOO_LARGE: 507,
  STORAGE_FAILED: 502,
  INVALID_APP: 500,
  INVALID_CONFIG: 500,
  NEWER_FORMAT: 500,
  STALE_SEQUENCE: 500,
  FAILED: 500,
  TIMEOUT: 500,
  TERMINATED: 500,
};

/** An error for which HTTP has a more exact status than that of its code. */
export class Problem extends DreyError {
  readonly status: number;
  readonly headers: Record<string, string>;

  constructor(status: number, code: ErrorCode, message: string, headers: Record<string, string> = {}) {
    super(code, message);
    this.status = status;
    this.headers = headers;
  }
}

export function bodyTooLarge(): Problem {
  const message = `The body is over ${BODY_BYTES_MAX} bytes (4 MiB). Store the input elsewhere, and pass its key.`;
  return new Problem(413, 'INVALID_ARGUMENT', message);
}

/** The reply of RFC 9457. What is not Drey's own error goes to the log alone. */
export function problemResponse(error: unknown, log: Logger): Response {
  if (!isDreyError(error)) {
    log.error('A request failed', { error });
    return problemResponse(new DreyError('FAILED', "The request met an internal error. See the server's log."), log);
  }
  const { status, headers } = error instanceof Problem ? error : { status: STATUS_OF_CODE[error.code], headers: {} };
  const detail = error.message.slice(0, DETAIL_LENGTH_MAX);
  const problem = { type: 'about:blank', title: STATUS_CODES[status], status, detail, code: error.code };
  return new Response(JSON.stringify(problem), {
    status,
    headers: { 'content-type': PROBLEM_TYPE, ...(status === 503 && { 'retry-after': '1' }), ...headers },
  });
}
