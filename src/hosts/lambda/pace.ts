import type { Pace } from '../../core/protocol/batch.ts';

/** An invocation takes tens of milliseconds to make and is paid for, so batches are long. */
export const LAMBDA_PACE: Pace = { sliceMs: 500, batchMsMin: 50 };

/** A worker takes batches for this share of its timeout, and no longer than this. */
export const STAY_SHARE = 0.2;
export const STAY_MS_MAX = 60_000;
