// Released fixtures hold these tasks half done, so their names, inputs and calls must stay as they are.
import { defineTask, RetryAfterError } from '../../../src/index.ts';

const WAIT_MS = 5000;

export const call = defineTask({
  name: 'call',
  rateLimit: { limit: 2, perMs: WAIT_MS },
  process: (n, ctx) => (ctx.emit({ call: BigInt(n) }), n),
});

export const busy = defineTask({
  name: 'busy',
  process(_, ctx) {
    if (ctx.attempt === 1) throw new RetryAfterError(WAIT_MS);
    return ctx.attempt;
  },
});

export const broken = defineTask({
  name: 'broken',
  retries: 0,
  process() {
    throw new Error('It is broken');
  },
  fallback: (_, error) => error.message,
});

export const late = defineTask({ name: 'late', process: (text, ctx) => (ctx.emit(text), text) });
export const collect = defineTask({ name: 'collect', process: (values) => values });
export const report = defineTask({ name: 'report', process: ({ id, status }) => [id, status] });

export const wait = defineTask({
  name: 'wait',
  process(_, ctx) {
    ctx.emit('é'.repeat(5000));
    return ctx.join([call(0), call(1), call(2), busy(), broken(), late('late').setDelay(WAIT_MS)], collect);
  },
});
