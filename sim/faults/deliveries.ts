import type { InvocationEnd } from '../../src/core/protocol/batch.ts';
import { sleep } from '../../src/core/timing.ts';
import type { Deliver } from '../world/invoker.ts';
import type { Loop } from '../world/loop.ts';
import type { Storm } from './storm.ts';

const UNKNOWN: InvocationEnd = { type: 'unknown', message: 'The request got no reply.' };

/** Delivers a batch once, twice, late or never. */
export function faultyDelivery(loop: Loop, storm: Storm, run: Deliver): Deliver {
  const { random } = storm;
  return async (batch, onBlocked) => {
    const runAfter = (delayMs: number, listener?: typeof onBlocked): Promise<InvocationEnd> =>
      sleep(loop, delayMs).then(() => run(batch, listener));
    if (storm.strikes('throttling', batch.invocation)) return { type: 'refused' };
    if (storm.strikes('lost invocation', batch.invocation)) return UNKNOWN;
    if (storm.strikes('duplicated invocation', batch.invocation)) void runAfter(random.scale(1, 3000));
    if (!storm.strikes('late invocation', batch.invocation)) return runAfter(random.scale(1, 20), onBlocked);
    const late = runAfter(random.scale(200, 8000));
    return random.chance(0.5) ? late : UNKNOWN;
  };
}
