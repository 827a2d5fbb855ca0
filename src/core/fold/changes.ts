import type { Answers } from '../protocol/messages.ts';
import type { Chunk, Run, Verdict } from '../protocol/run.ts';
import type { Access } from '../protocol/transactions.ts';

/** What the poller has to act on after a message is folded. */
export type Change =
  | { type: 'opened' | 'ending' | 'sealed' | 'forgotten'; run: Run }
  | { type: 'ready'; run: Run; chunks: Chunk[] }
  | { type: 'answers'; mailbox: string; answers: Answers }
  /** A blob that must be stored before anything that follows is acted on. */
  | { type: 'store'; run: Run; key: string; text: string }
  /** A transaction's writes, which must be in their maps before any later answer or checkpoint. */
  | { type: 'writes'; run: Run; version: number; writes: Access[] }
  /** Blobs that can go once a checkpoint has this change. */
  | { type: 'garbage'; run: Run; keys: string[] }
  /** The blobs of a commit that lost. It may be a repeat of one that won, whose blobs the run still needs. */
  | { type: 'lost'; run: Run; keys: string[] };

/** Gives a run its verdict. The first stands, except that a loss of data is never hidden behind a task's failure. */
export function endRun(run: Run, verdict: Verdict, changes: Change[]): void {
  if (run.sealed) return;
  if (!run.verdict) {
    run.verdict = verdict;
    changes.push({ type: 'ending', run });
  } else if (verdict.unsound && !run.verdict.unsound && isRetryable(run.verdict)) {
    run.verdict = { ...verdict, errors: [...verdict.errors, ...run.verdict.errors] };
  }
  // Nothing will be replayed now, and what a run has piled up must not weigh on the checkpoint that closes it.
  if (!isRetryable(run.verdict)) for (const chunk of run.chunks.values()) delete chunk.replays;
}

export function sealRun(run: Run, changes: Change[]): void {
  if (run.sealed || !run.verdict) return;
  run.sealed = true;
  if (run.history) run.history = { version: run.history.version, horizon: run.history.version, writes: new Map() };
  // The terminator has no use for these, which may be why the run was stopped.
  if (run.verdict.status !== 'COMPLETED' && !isRetryable(run.verdict)) {
    run.joins.clear();
    run.cells.clear();
    if (!run.verdict.errors.some(({ at }) => at)) run.chunks.clear();
  }
  changes.push({ type: 'sealed', run });
}

export function isRetryable(verdict: Pick<Verdict, 'status' | 'unsound'>): boolean {
  return (verdict.status === 'FAILED' || verdict.status === 'TIMEOUT') && !verdict.unsound;
}

/** A failed run still takes the commits that were under way, so that a retry does not repeat them. */
export function takesEffect(run: Run): boolean {
  return !run.sealed && (!run.verdict || isRetryable(run.verdict));
}
