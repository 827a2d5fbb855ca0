import { storedCell } from '../protocol/atomics.ts';
import { blobKey } from '../protocol/blobs.ts';
import { blobKeyOf } from '../protocol/lines.ts';
import type { Call } from '../protocol/messages.ts';
import type { Answer, Claim, Replay, Run, WriteHistory } from '../protocol/run.ts';
import {
  entryName,
  fingerprintOf,
  placeOfTransaction,
  readProposal,
  receiptKey,
  TURNS,
  type Access,
} from '../protocol/transactions.ts';
import { THRESHOLDS } from '../thresholds.ts';
import type { Change } from './changes.ts';
import { pin } from './replay.ts';
import { claims } from './turns.ts';

// A transaction wins if all that it read is still current when the fold reaches it, so the log is their serial order.
// The fold holds no map. It remembers the newest writes, and the maps hold the older ones.

/** Answers with the transaction's outcome, or with false: for a `recall`, there is none yet; for a `commit`, it lost. */
export function foldTransaction(run: Run, replay: Replay, execution: string, call: Call, changes: Change[]): Answer {
  const { structure, method, serial } = call;
  const key = receiptKey(structure);
  const [series, place] = placeOfTransaction(structure);
  const { answers: [receipt] = [], tail } = replay.calls[key] ?? {};
  // An error stands once its task has gone on to win a later transaction. Until then the function may run again.
  const stands = typeof receipt === 'string' || (place !== undefined && place < (replay[series] ?? 0));
  if (receipt !== undefined && (stands || (tail?.execution === execution && serial <= tail.from))) return receipt;
  if (method === 'recall') return false;

  const { since, turn, outcome, threw, accesses } = readProposal(call.operands);
  const history = (run.history ??= { version: 0, horizon: 0, writes: new Map() });
  const holders = run.waitQueues.get(TURNS)?.holders ?? [];
  const own = holders.find((claim) => claim.execution === execution && claim.serial === turn);
  const writes = threw ? [] : accesses.filter(({ write }) => write !== null);
  const names = writes.map(entryName);
  const crossed = holders.filter((claim) => claim !== own && names.some((name) => claims(claim, name)));
  const mayCross = (claim: Claim): boolean =>
    own?.execution === claim.execution && names.every((name) => !claims(claim, name) || claims(own, name));
  if (!crossed.every(mayCross) || !accesses.every((access) => isCurrent(history, access, since, own))) return false;

  for (const claim of crossed) claim.isCrossed = true;
  // The attempt that was told of an error must not act on it, now that it is replaced.
  if (tail && tail.execution !== execution) supersede(replay, tail.execution);
  if (threw) {
    replay.calls[key] = { answers: [{ error: outcome }], tail: { execution, from: serial } };
    return { error: outcome };
  }
  const answer = keep(run, outcome, `${execution}.${serial}`, changes);
  replay.calls[key] = { answers: [answer] };
  if (place !== undefined) replay[series] = Math.max(replay[series] ?? 0, place + 1);
  if (writes.length === 0) return answer;

  replay.attempts[execution] = 'wrote';
  changes.push({ type: 'writes', run, version: ++history.version, writes });
  names.forEach((name, i) => {
    history.writes.delete(name);
    history.writes.set(name, { version: history.version, fingerprint: fingerprintOf(writes[i]!.write!) });
  });
  if (history.writes.size > THRESHOLDS.historyKeysMax) forgetOlderHalf(history);
  return answer;
}

function isCurrent(history: WriteHistory, access: Access, since: number, turn: Claim | undefined): boolean {
  if (access.read === null) return true;
  const name = entryName(access);
  const last = history.writes.get(name);
  const isSame = last?.fingerprint === access.read;
  // An older write of the same text is not the one that it read, and a plain write may have followed that.
  if (access.isSpeculative) return isSame && last.version > since;
  if (isSame) return true;
  // If the map had the last write before the read, any difference is a plain write's doing.
  if (last) return last.version <= since;
  return history.horizon <= since || (turn !== undefined && !turn.isCrossed && claims(turn, name));
}

function supersede({ attempts }: Replay, execution: string): void {
  attempts[execution] = attempts[execution]?.startsWith('wrote') ? 'wrote, superseded' : 'superseded';
}

/** Moves a long value to a blob. */
function keep(run: Run, value: string, name: string, changes: Change[]): string {
  if (value.length <= THRESHOLDS.cellLengthMax) return value;
  const reference = storedCell(blobKey(name, value.length, 'T'), value);
  changes.push({ type: 'store', run, key: blobKeyOf(reference)!, text: value });
  pin(run, reference);
  return reference;
}

function forgetOlderHalf(history: WriteHistory): void {
  for (const [name, { version }] of history.writes) {
    if (history.writes.size <= THRESHOLDS.historyKeysMax / 2) return;
    history.writes.delete(name);
    history.horizon = version;
  }
}
