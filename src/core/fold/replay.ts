import { invariant } from '../errors.ts';
import {
  atomicOperation,
  callKey,
  isAddition,
  isWrite,
  legacyCallKey,
  parseCallKey,
  storedCell,
} from '../protocol/atomics.ts';
import { blobKey } from '../protocol/blobs.ts';
import { digest } from '../protocol/ids.ts';
import { blobKeyOf } from '../protocol/lines.ts';
import type { Call, Calls, ReplayDigest } from '../protocol/messages.ts';
import type { Answer, Operand, Receipts, Replay, Run } from '../protocol/run.ts';
import { THRESHOLDS } from '../thresholds.ts';
import type { Change } from './changes.ts';

// A call on an atomic takes effect once. Its answer is kept, as a receipt, until its task completes, and an equal call
// from another attempt gets that answer in place of being applied. Two attempts can be running at the same time.

export function replayDigest(answers: unknown[]): string {
  return digest(JSON.stringify(answers));
}

/** Whether another attempt has dropped the answers that this execution was given for the task. */
export function isSuperseded(replay: Replay | undefined, execution: string): boolean {
  return replay?.attempts[execution]?.endsWith('superseded') === true;
}

/** Applies a call or replays it. Returns undefined if an earlier call of its attempt is missing from the log. */
export function foldAtomic(run: Run, replay: Replay, from: Calls, call: Call, changes: Change[]): Answer | undefined {
  const { execution, legacy } = from;
  const { structure, method, nth, operands } = call;
  const key = legacy ? legacyCallKey(structure, method) : callKey(structure, method, operands);
  const receipts = (replay.calls[key] ??= { answers: [] });
  const { answers, tail } = receipts;

  // What an attempt has only read is not replayed. It may still be running, so it must never write or commit now.
  if (
    tail &&
    nth >= tail.from &&
    tail.execution !== execution &&
    !replay.attempts[tail.execution]?.startsWith('wrote')
  ) {
    replay.attempts[tail.execution] = 'superseded';
    const dropped = answers.splice(tail.from);
    replay.count -= dropped.length;
    for (const answer of dropped) unpin(run, answer, changes);
  }
  if (nth > answers.length) return undefined;
  if (nth === answers.length) {
    if (tail?.execution !== execution) receipts.tail = { execution, from: nth };
    if (isAddition(method)) noteAddition(run, structure, receipts);
    const inherited = legacy ? undefined : inherit(replay, structure, method);
    answers.push(inherited === undefined ? apply(run, from, call, changes) : inherited);
    if (inherited !== undefined) {
      pin(run, inherited);
      // What the call added when it was made is not known.
      receipts.kept = answers.length;
    }
    replay.count++;
  }
  const answer = answers[nth] as Answer;
  const wrote = isWrite(method, answer);
  if (wrote || legacy) replay.attempts[execution] = 'wrote';
  if (wrote && legacy) replay.inherits = true;
  // A worker of format 1 cannot follow a reference, so its task is left to a newer one.
  return legacy && typeof answer === 'string' && blobKeyOf(answer) ? { lost: true } : answer;
}

/** Whether the log holds the answers that a completed task acted on. */
export function agrees(replay: Replay | undefined, { callKey: key, count, digest: expected }: ReplayDigest): boolean {
  return replayDigest(replay?.calls[key]?.answers.slice(0, count) ?? []) === expected;
}

/**
 * Ends the replay of a task that has completed with these calls. On each counter that it added to, the additions of
 * other attempts that it did not repeat are taken back. Returns the counters that this changed.
 */
export function settleReplay(run: Run, replay: Replay, made: Map<string, number>, changes: Change[]): string[] {
  const addedTo = new Set<string>();
  for (const key of made.keys()) {
    const { structure, addition } = parseCallKey(key);
    if (addition !== undefined) addedTo.add(structure);
  }
  const excess = new Map<string, bigint>();
  for (const [key, { answers, sets, kept = 0 }] of Object.entries(replay.calls)) {
    for (const answer of answers) unpin(run, answer, changes);
    if (answers.length === made.get(key)) continue;
    const { structure, method, addition } = parseCallKey(key);
    if (addition === undefined || !addedTo.has(structure) || sets !== run.sets.get(structure)) continue;
    const left = answers.slice(Math.max(made.get(key) ?? 0, kept)).filter((answer) => isWrite(method, answer));
    excess.set(structure, (excess.get(structure) ?? 0n) + BigInt(addition) * BigInt(left.length));
  }
  for (const [structure, sum] of excess) {
    run.cells.set(structure, Number(BigInt((run.cells.get(structure) ?? 0) as number) - sum));
  }
  return [...excess.keys()];
}

/** A `set` wipes out the additions before it, so those are not to be taken back a second time. */
function noteAddition(run: Run, structure: string, receipts: Receipts): void {
  const sets = run.sets.get(structure);
  if (sets !== receipts.sets) Object.assign(receipts, { sets, kept: receipts.answers.length });
}

/** Format 1 kept no arguments, so its answers go to the calls of their method and structure in the order of arrival. */
function inherit(replay: Replay, structure: string, method: string): Answer | undefined {
  const receipts = replay.inherits && replay.calls[legacyCallKey(structure, method)];
  if (!receipts) return undefined;
  const { answers, inherited = 0 } = receipts;
  if (inherited < answers.length) receipts.inherited = inherited + 1;
  return answers[inherited];
}

function apply(run: Run, { execution, legacy }: Calls, call: Call, changes: Change[]): Answer {
  const { serial, structure, method } = call;
  const [a = null, b = null] = call.operands;
  /** Moves a long value to a blob. A worker of format 1 would not know a reference to one. */
  const write = (value: Operand, place: string): void => {
    let cell = value;
    if (typeof value === 'string' && value.length > THRESHOLDS.cellLengthMax && !legacy && !blobKeyOf(value)) {
      cell = storedCell(blobKey(`${execution}.${serial}.${place}`, value.length, 'T'), value);
      changes.push({ type: 'store', run, key: blobKeyOf(cell)!, text: value });
    }
    pin(run, cell);
    unpin(run, run.cells.get(structure), changes);
    run.cells.set(structure, cell);
  };
  // Format 1 left long values in their cells.
  if (typeof run.cells.get(structure) === 'string') write(run.cells.get(structure)!, 'old');
  const [value, answer] = atomicOperation(structure, method)!(run.cells.get(structure), a, b);
  // For its receipt, and before the write, since the answer of `getAndSet` is the value that it replaces.
  pin(run, answer);
  if (value !== undefined) write(value, 'new');
  if (method === 'set' && typeof value === 'number') run.sets.set(structure, (run.sets.get(structure) ?? 0) + 1);
  return answer;
}

export function pin(run: Run, value: Answer): void {
  const key = typeof value === 'string' ? blobKeyOf(value) : undefined;
  if (key !== undefined) run.pins.set(key, (run.pins.get(key) ?? 0) + 1);
}

function unpin(run: Run, value: Answer | undefined, changes: Change[]): void {
  const key = typeof value === 'string' ? blobKeyOf(value) : undefined;
  if (key === undefined) return;
  const left = (run.pins.get(key) ?? 0) - 1;
  invariant(left >= 0, "a reference's value was freed twice");
  run.pins.set(key, left);
  if (left > 0) return;
  run.pins.delete(key);
  changes.push({ type: 'garbage', run, keys: [key] });
}
