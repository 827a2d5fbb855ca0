import { once } from 'node:events';
import { defineTask, FatalError } from 'drey';
import { z } from 'zod';

export const echo = defineTask({ name: 'echo', process: (value: unknown) => value });
export const strict = defineTask({ name: 'strict', input: z.object({ n: z.number() }), process: ({ n }) => n });
export const hang = defineTask({ name: 'hang', process: (_, ctx) => once(ctx.signal, 'abort').then(() => {}) });
export const fail = defineTask({
  name: 'fail',
  process() {
    throw new FatalError('No luck');
  },
});
