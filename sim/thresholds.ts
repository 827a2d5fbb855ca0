import { THRESHOLDS } from '../src/core/thresholds.ts';
import type { Random } from './world/random.ts';

type Name = keyof typeof THRESHOLDS;

const REAL = { ...THRESHOLDS };
const REAL_SHARE = 0.1;

/** The type makes a new threshold an error until it has a range here. */
const RANGES: Record<Name, [min: number, max: number]> = {
  messageBytesMax: [50, 4000],
  inlineLengthMax: [1, 2000],
  rootLengthMax: [1, 2000],
  resultLengthMax: [1, 500],
  cellLengthMax: [1, 300],
  joinLengthMax: [1, 1000],
  blobLengthTarget: [1, 3000],
  attachedBytesMin: [1, 300],
  pageBytes: [200, 5000],
  storageBytesMin: [1, 10_000],
  largeRunBytes: [1, 30_000],
  largeInlineLengthMax: [1, 200],
  outputBlobsMax: [1, 10],
  budgetStepBytes: [100, 30_000],
  reservationMs: [1000, 30_000],
  writeLengthMax: [1, 3000],
  replyLengthTarget: [1, 2000],
  copyWeightMax: [1, 1000],
  copyDepthMax: [1, 6],
  chunkTasksMax: [1, 20],
  chunkLengthMax: [1, 2000],
  batchTasksMax: [1, 50],
  batchLengthMax: [1, 10_000],
  batchBlobsMax: [1, 30],
  batchBytesMax: [1, 10_000],
  spawnedMax: [1, 30],
  earlyCommitsFree: [1, 4],
  watchedMax: [1, 3],
  acceptMs: [30, 1000],
  startMs: [1, 10_000],
  idleMs: [5, 2000],
  lingerMs: [1, 300],
  crowdMin: [2, 20],
  quickPerSlice: [1, 20],
  pureSlices: [1, 10],
  leftTasksMax: [1, 10],
  tinyProofTasks: [1, 10],
  historyKeysMax: [1, 20],
  lossesMax: [1, 4],
  turnsMax: [1, 6],
  mapWritesMax: [1, 6],
  callsLengthMax: [1, 3000],
  errorsMax: [1, 4],
  excusedAttemptsMax: [1, 20],
  backoffMs: [1, 1000],
  backoffMsMax: [1, 3000],
  stoppingMs: [1, 3000],
  doubtMs: [1000, 10_000],
  skipAfterMs: [100, 2000],
  drainMs: [1, 6000],
  heartbeatMs: [100, 2000],
  silenceMs: [100, 8000],
  messageWaitMs: [10, 4000],
  resendMs: [30, 2000],
  leaseMs: [100, 8000],
  standbyMs: [100, 1500],
  outageMsMax: [100, 60_000],
  clientOutageMsMax: [10, 8000],
  jobRetryMs: [20, 1000],
  jobRetryMsMax: [100, 4000],
  recheckMs: [200, 3000],
  unseenMs: [10, 20_000],
  tickMs: [40, 400],
  checkpointTicks: [1, 15],
  scanTicks: [4, 30],
  scanRecordsMax: [1, 3],
  journalLengthMin: [1, 2000],
  agingMs: [1, 3000],
  readItemsMax: [2, 50],
  quietMs: [200, 3000],
  sleepMsMin: [300, 10_000],
  cleanUpWaitMs: [1, 10_000],
  // It has to outlast the difference between two clocks.
  sweepGraceMs: [35_000, 120_000],
  registrationsMax: [1, 5],
};

/** Sets the engine's thresholds for one seed. Most seeds shrink most of them, so that the rare paths are common. */
export function drawThresholds(random: Random): void {
  Object.assign(THRESHOLDS, REAL);
  if (random.chance(REAL_SHARE)) return;
  for (const [name, [min, max]] of Object.entries(RANGES)) {
    if (random.chance(0.7)) THRESHOLDS[name as Name] = Math.floor(random.scale(min, max + 1));
  }
  // Nothing would ever finish if a healthy poller lost its lease, or a healthy worker its batch.
  const renewalMs = THRESHOLDS.tickMs * THRESHOLDS.checkpointTicks;
  THRESHOLDS.leaseMs = Math.max(THRESHOLDS.leaseMs, 2 * renewalMs + 800);
  THRESHOLDS.silenceMs = Math.max(THRESHOLDS.silenceMs, 2 * THRESHOLDS.heartbeatMs + 800);
}

/** A length for a value: from nothing to past the thresholds, and often just on either side of one. */
export function drawLength(random: Random): number {
  const { inlineLengthMax, joinLengthMax, cellLengthMax } = THRESHOLDS;
  const near = Math.min(random.pick([inlineLengthMax, inlineLengthMax, joinLengthMax, cellLengthMax]), 5000);
  return Math.floor(random.chance(0.5) ? random.scale(1, 4 * near + 2) - 1 : Math.max(0, near - random.scale(1, 150)));
}
