import { invariant } from '../errors.ts';
import { blobsOfCommit } from '../protocol/blobs.ts';
import type { Commit } from '../protocol/messages.ts';
import { covers, without } from '../protocol/ranges.ts';
import {
  engineVerdict,
  lostVerdict,
  newChunk,
  type Chunk,
  type Replay,
  type Run,
  type Verdict,
} from '../protocol/run.ts';
import { THRESHOLDS } from '../thresholds.ts';
import { replier } from './calls.ts';
import { endRun, sealRun, type Change } from './changes.ts';
import { foldFailure, guard } from './failures.ts';
import { foldJoins } from './joins.ts';
import { agrees, isSuperseded, settleReplay } from './replay.ts';
import { admitWaiters } from './wait-queues.ts';

/**
 * A commit wins if all its tasks are still pending, and otherwise loses whole. Judging it whole is what lets the poller
 * treat children as opaque chunks. The price is that a loser's other tasks run again, which happens only after one ran twice.
 */
export function foldCommit(run: Run, commit: Commit, changes: Change[]): void {
  const replayOf = (chunk: string, index: number): Replay | undefined => run.chunks.get(chunk)?.replays?.[index];
  const isCurrent = (chunk: string, index: number): boolean => !isSuperseded(replayOf(chunk, index), commit.execution);
  const wins =
    commit.done.every(({ chunk, from, to }) => covers(run.chunks.get(chunk)?.pending ?? [], from, to)) &&
    commit.replayed.every(({ chunk, index }) => isCurrent(chunk, index));
  if (wins && commit.done.length > 0) {
    const sound = commit.replayed.every((digest) => agrees(replayOf(digest.chunk, digest.index), digest));
    if (sound) accept(run, commit, changes);
    else endRun(run, lostVerdict(run, 'a task was given an answer that the topic no longer holds'), changes);
  } else if (!wins) {
    const keys = blobsOfCommit(commit);
    if (keys.length > 0) changes.push({ type: 'lost', run, keys });
  }
  for (const failure of commit.failures)
    if (isCurrent(failure.chunk, failure.index)) foldFailure(run, failure, changes);
  if (commit.verdict) endRun(run, commit.verdict, changes);
}

function accept(run: Run, commit: Commit, changes: Change[]): void {
  // Chunks are named after their commit, not their place in the ring, since a member's death can reuse a sequence.
  const name = `${commit.execution}.${commit.serial}`;
  const done = markDone(run, commit, changes);
  const completed = countWork(run, commit);
  const chunks = commit.chunks.map(({ kind, count, lines, due }, i): Chunk =>
    Object.assign(newChunk(`${name}.${i}`, kind, count, lines), due && { due }),
  );
  invariant(completed >= done, 'a commit counted fewer tasks than it completed');
  run.completed += completed;
  // Tasks that ran inline count as added now. A carried join was counted when it opened.
  run.added += completed - done - (commit.carried ?? 0) + commit.joins.length;
  for (const { kind, count } of chunks) {
    run.added += count;
    if (kind.endless) run.endless += count;
  }
  // In front, so that they run first: each frees a join's values and adds little.
  chunks.unshift(...foldJoins(run, commit, name, changes));
  for (const chunk of chunks) {
    invariant(!run.chunks.has(chunk.id), 'two chunks of tasks had one name');
    run.chunks.set(chunk.id, chunk);
  }
  const isIdle = run.chunks.size === 0;
  invariant(isIdle === (run.added === run.completed), 'its counters disagreed with its pending tasks');
  invariant(!isIdle || run.joins.size === 0, 'a join waited for a task that did not exist');
  if (chunks.length > 0) changes.push({ type: 'ready', run, chunks });

  for (const part of commit.outputs ?? []) (run.newOutputs ??= []).push(part);
  if (commit.recovered) {
    const { count = 0, newest = [] } = run.recovered ?? {};
    const errors = [...newest, ...commit.recovered.newest];
    run.recovered = { count: count + commit.recovered.count, newest: errors.slice(-THRESHOLDS.errorsMax) };
  }
  if (commit.root !== undefined) run.root = commit.root;
  if (commit.solved) run.solved ??= commit.solved.value;
  if (commit.solved?.stop) dropTheRest(run, changes);
  else guard(run, commit.depth, changes);
  sealIfDone(run, changes);
}

/** Takes the commit's tasks off the pending ones, and returns how many they are. */
function markDone(run: Run, commit: Commit, changes: Change[]): number {
  const callCounts = new Map<string, Map<string, number>>();
  for (const { chunk, index, callKey, count } of commit.replayed) {
    const task = `${chunk}:${index}`;
    callCounts.set(task, (callCounts.get(task) ?? new Map<string, number>()).set(callKey, count));
  }
  let done = 0;
  for (const { chunk: id, from, to } of commit.done) {
    const chunk = run.chunks.get(id);
    invariant(chunk !== undefined && covers(chunk.pending, from, to), 'a commit completed a task twice');
    done += to - from;
    chunk.pending = without(chunk.pending, from, to);
    for (let index = from; index < to && (chunk.tries || chunk.replays); index++) {
      const replay = chunk.replays?.[index];
      delete chunk.tries?.[index];
      delete chunk.replays?.[index];
      if (!replay) continue;
      for (const structure of settleReplay(run, replay, callCounts.get(`${id}:${index}`) ?? new Map(), changes)) {
        admitWaiters(run, structure, replier(run, changes));
        if (!Number.isSafeInteger(run.cells.get(structure))) endRun(run, overflowVerdict(run, structure), changes);
      }
    }
    if (chunk.pending.length > 0) continue;
    run.chunks.delete(id);
    if (chunk.blobs.length > 0) changes.push({ type: 'garbage', run, keys: chunk.blobs });
  }
  return done;
}

function overflowVerdict(run: Run, structure: string): Verdict {
  const message = `Taking back a failed attempt's additions moved ${structure} out of the range of safe integers.`;
  return { ...engineVerdict(run, message), unsound: true };
}

function countWork(run: Run, commit: Commit): number {
  let completed = 0;
  for (const { name, count, busyMs } of commit.work) {
    const before = run.work.get(name) ?? { count: 0, busyMs: 0 };
    run.work.set(name, { count: before.count + count, busyMs: before.busyMs + busyMs });
    completed += count;
  }
  return completed;
}

/** Dropped tasks come off the count of added ones, so that COMPLETED always means equal counters. */
function dropTheRest(run: Run, changes: Change[]): void {
  run.chunks.clear();
  run.joins.clear();
  run.added = run.completed;
  endRun(run, { status: 'COMPLETED', errors: [] }, changes);
}

export function sealIfDone(run: Run, changes: Change[]): void {
  if (run.verdict || run.added !== run.completed) return;
  endRun(run, { status: 'COMPLETED', errors: [] }, changes);
  sealRun(run, changes);
}
