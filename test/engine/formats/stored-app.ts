import { defineTask, type Shared } from 'drey';

export const SMALL = new Uint16Array(1600).fill(0xfe01);

export const add = defineTask({
  name: 'add',
  async process({ table, bytes }: { table: Shared<Uint8Array>; bytes: Uint16Array }, ctx) {
    return (await ctx.read(table)).length + bytes.length;
  },
});
export const list = defineTask({ name: 'list', process: (values: unknown[]) => values });

export const gather = defineTask({
  name: 'gather',
  async process(bytes: Uint16Array, ctx) {
    ctx.emit(bytes);
    return ctx.join([add({ table: await ctx.share(new Uint8Array(66_000).fill(97)), bytes })], list);
  },
});

export const echo = defineTask({ name: 'echo', process: (value: unknown, ctx) => (ctx.emit(value), value) });

/** Makes the ledger long enough for increments. */
export const crowd = defineTask({
  name: 'crowd',
  process: (count: number, ctx) =>
    ctx.join(
      Array.from({ length: count }, (_, n) => late(n)),
      list,
    ),
});
export const late = defineTask({
  name: 'late',
  process: (n: number, ctx) => ctx.join([last(n).setDelay(10_000)], list),
});
export const last = defineTask({ name: 'last', process: (n: number) => n });
