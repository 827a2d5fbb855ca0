import { defineTask, FatalError } from '../../../src/index.ts';

/** Closed while the fixture is captured, so that it holds work that is yet to run. */
export const gate = { open: true };

export const item = defineTask({
  name: 'item',
  async process({ n, padding }, ctx) {
    const ticket = await ctx.getAtomicLong('tickets').incrementAndGet();
    await ctx.getMap('seen').put(n, { at: new Date(n), big: BigInt(n) });
    if (n === 7 && !gate.open) throw new FatalError('The gate is closed');
    return { n, ticket, padding };
  },
});

export const total = defineTask({
  name: 'total',
  async process(values, ctx) {
    const tickets = values.map(({ ticket }) => ticket).sort((a, b) => a - b);
    return { order: values.map(({ n }) => n), tickets, last: await ctx.getMap('seen').get(0), context: ctx.context };
  },
});

export const gather = defineTask({
  name: 'gather',
  process: ({ padding }, ctx) =>
    ctx.join(
      Array.from({ length: 10 }, (_, n) => item({ n, padding: n < 2 ? padding : '' })),
      total,
      new Set(['kept']),
    ),
});

export const echo = defineTask({ name: 'echo', process: (value) => value });
