import { setTimeout as sleep } from 'node:timers/promises';

/** Returns the first truthy value of `look`. A look that throws counts as "not yet", since the cluster may be down. */
export async function until(what, look, limitMs = 120_000) {
  let cause;
  for (const deadline = Date.now() + limitMs; Date.now() < deadline; await sleep(100)) {
    try {
      const found = await look();
      if (found) return found;
    } catch (error) {
      cause = error;
    }
  }
  throw new Error(`Waited ${limitMs / 1000} s for ${what}.`, { cause });
}
