import type { Pace } from '../../core/protocol/batch.ts';

/** An invocation takes tens of milliseconds to make and is paid for, so batches are long. */
export const LAMBDA_PACE: Pace = { sliceMs: 500, batchMsMin: 50 };
