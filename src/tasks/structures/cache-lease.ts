import { sleep } from '../../core/timing.ts';
import type { GridMap } from '../../grid/grid.ts';
import type { Scope } from './scope.ts';

const LEASE_MS = 10_000;
const RENEW_MS = 1000;

/**
 * Takes the right to compute a key, and returns the function that gives it up, or undefined if another task has it.
 * A lock would not do, since it is private to one algorithm. Losing a race here costs a second computation, no more.
 */
export async function takeLease(
  scope: Scope,
  leases: GridMap,
  key: string,
): Promise<(() => Promise<void>) | undefined> {
  const token = scope.taskKey;
  const holder = await leases.putIfAbsent(key, token, LEASE_MS);
  if (holder !== null && holder !== token) return undefined;
  // The calls of one attempt take turns, so this lease is that of an earlier attempt, which died.
  if (holder === token) await leases.set(key, token, LEASE_MS);

  const done = new AbortController();
  async function keep(): Promise<void> {
    while (!done.signal.aborted) {
      await sleep(scope.clock, RENEW_MS, done.signal);
      if (!done.signal.aborted) await renew().catch(() => {});
    }
    await leases.removeIfSame(key, token);
  }
  // Not by compare-and-set, which would clear the time-to-live.
  async function renew(): Promise<void> {
    if ((await leases.putIfAbsent(key, token, LEASE_MS)) === token) await leases.set(key, token, LEASE_MS);
  }
  // A lease that cannot be removed runs out.
  const kept = keep().catch(() => {});
  const held = heldBy(scope);
  const release = async (): Promise<void> => {
    done.abort();
    await kept;
    held.delete(release);
  };
  held.add(release);
  return release;
}

function heldBy(scope: Scope): Set<() => Promise<void>> {
  return scope.local('cache-leases', () => {
    const held = new Set<() => Promise<void>>();
    scope.onEnd(() => Promise.all(Array.from(held, (release) => release())));
    return held;
  });
}
