import { type ErrorCode, isDreyError } from '../core/errors.ts';
import type { AlgorithmState } from '../core/protocol/state.ts';

export const EXIT = { ok: 0, failed: 1, wrongCall: 2 } as const;

const WRONG_CALLS: ReadonlySet<ErrorCode> = new Set([
  'INVALID_ARGUMENT',
  'INVALID_APP',
  'INVALID_CONFIG',
  'INVALID_INPUT',
  'INVALID_VALUE',
  'UNKNOWN_TASK',
  'NOT_FOUND',
  'CONFLICT',
  'UNAUTHORIZED',
]);

export function exitCodeOfError(error: unknown): number {
  return isDreyError(error) && WRONG_CALLS.has(error.code) ? EXIT.wrongCall : EXIT.failed;
}

export function exitCodeOfState({ status }: AlgorithmState): number {
  return status === 'COMPLETED' || status === 'STARTED' ? EXIT.ok : EXIT.failed;
}
