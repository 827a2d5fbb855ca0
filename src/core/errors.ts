/** What went wrong, as a literal that survives minifying and the wire. */
export type ErrorCode =
  | 'INVALID_ARGUMENT'
  | 'INVALID_APP'
  | 'INVALID_CONFIG'
  | 'INVALID_INPUT'
  | 'INVALID_VALUE'
  | 'UNKNOWN_TASK'
  | 'NOT_FOUND'
  | 'CONFLICT'
  | 'UNAUTHORIZED'
  | 'UNAVAILABLE'
  | 'NEWER_FORMAT'
  | 'DATA_LOST'
  | 'STALE_SEQUENCE'
  | 'OVERLOADED'
  | 'TOO_LARGE'
  | 'STORAGE_FAILED'
  | 'FAILED'
  | 'TIMEOUT'
  | 'TERMINATED';

/** Any error that Drey itself raises. Branch on `code`; the message is for people. */
export class DreyError extends Error {
  override readonly name = 'DreyError';
  readonly code: ErrorCode;

  constructor(code: ErrorCode, message: string, options?: ErrorOptions) {
    super(message, options);
    this.code = code;
  }
}

const FATAL = Symbol.for('drey.fatal');

/** Thrown from a task to fail its algorithm at once, with no retry. */
export class FatalError extends Error {
  override name = 'FatalError';
}
Object.defineProperty(FatalError.prototype, FATAL, { value: true });

const RETRY_AFTER = Symbol.for('drey.retryAfter');

/** The longest that a task can be held back: 30 days. */
export const DELAY_MS_MAX = 30 * 24 * 60 * 60 * 1000;

export function checkDelay(ms: unknown, subject: string): number {
  if (typeof ms === 'number' && ms >= 0 && ms <= DELAY_MS_MAX) return ms;
  const given = typeof ms === 'number' || ms === null ? ms : `a value of type ${typeof ms}`;
  throw new DreyError(
    'INVALID_ARGUMENT',
    `${subject} must be from 0 to ${DELAY_MS_MAX} milliseconds (30 days), not ${given}.`,
  );
}

/** Thrown from a task to run it again after `ms`, at no cost in retries. */
export class RetryAfterError extends Error {
  override name = 'RetryAfterError';
  readonly ms: number;

  constructor(ms: number) {
    super(`The task asked to run again in ${checkDelay(ms, 'The delay of a RetryAfterError')} ms.`);
    this.ms = ms;
  }
}
Object.defineProperty(RetryAfterError.prototype, RETRY_AFTER, { value: true });

/** The message of a failure that no user and no outage can have caused. */
export function bugMessage(what: string): string {
  return `Drey stopped the algorithm rather than give a wrong answer: ${what}. This is a bug in Drey. Please report it.`;
}

/** The last line of defence, and always on. A breach fails one algorithm, and nothing else. */
export function invariant(holds: boolean, breach: string): asserts holds {
  if (!holds) throw new FatalError(bugMessage(breach));
}

// No test uses instanceof: an app and its worker may each bundle a copy of the library.

export function isFatalError(error: unknown): boolean {
  return typeof error === 'object' && error !== null && FATAL in error;
}

export function isRetryAfterError(error: unknown): error is RetryAfterError {
  return typeof error === 'object' && error !== null && RETRY_AFTER in error;
}

export function isDreyError(error: unknown, code?: ErrorCode): error is DreyError {
  const candidate = error as Partial<DreyError> | null | undefined;
  return candidate?.name === 'DreyError' && (code === undefined || candidate.code === code);
}

/** The message of anything that can be thrown. */
export function messageOf(error: unknown): string {
  try {
    const message = (error as { message?: unknown } | null | undefined)?.message;
    if (typeof message === 'string') return message;
    return typeof error === 'object' && error !== null ? JSON.stringify(error) : String(error);
  } catch {
    return 'An error that cannot be printed';
  }
}
