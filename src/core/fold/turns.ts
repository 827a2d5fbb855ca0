import type { Claim, WaitQueue } from '../protocol/run.ts';

// A transaction that has lost asks for a turn on its keys. While it has that, no other can write them, so none starves.

const keySets = new WeakMap<Claim, Set<string>>();

/** A claim that lists no keys is on all. */
export function claims(claim: Claim, key: string): boolean {
  if (!claim.keys) return true;
  if (!keySets.has(claim)) keySets.set(claim, new Set(claim.keys));
  return keySets.get(claim)!.has(key);
}

/**
 * Moves to the holders each waiter whose keys no one before it wants, and returns those. Later waiters of the same worker
 * come along, to run one after another and commit in one message. They never pass the oldest waiter, so none starves.
 */
export function grantTurns(queue: WaitQueue): Claim[] {
  const { holders, waiters } = queue;
  if (waiters.length === 0 || holders.some(({ keys }) => !keys)) return [];
  const wanted = new Set(holders.flatMap(({ keys }) => keys!));
  const isFree = ({ keys }: Claim): boolean => keys?.every((key) => !wanted.has(key)) ?? wanted.size === 0;
  const oldest = waiters[0]!;
  const joinsOldest = (claim: Claim): boolean =>
    claim === oldest || (claim.execution === oldest.execution && Boolean(claim.keys && oldest.keys) && isFree(claim));
  const granted = new Set(isFree(oldest) ? waiters.filter(joinsOldest) : []);
  for (const { keys = [] } of granted) for (const key of keys) wanted.add(key);
  const grantedTo = new Map<string, string>();
  for (const claim of waiters) {
    const { keys, execution } = claim;
    if (!keys) break;
    if (isFree(claim)) for (const key of keys) grantedTo.set(key, execution);
    if (keys.every((key) => grantedTo.get(key) === execution)) granted.add(claim);
    for (const key of keys) wanted.add(key);
  }
  queue.waiters = waiters.filter((claim) => !granted.has(claim));
  queue.holders = [...holders, ...granted];
  return [...granted];
}
