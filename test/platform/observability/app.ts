import { defineTask } from 'drey';

export const flaky = defineTask({
  name: 'flaky',
  retries: 1,
  process(_: null, ctx) {
    if (ctx.attempt === 1) throw new Error('not\nyet');
    return 1;
  },
});

export const doomed = defineTask({
  name: 'doomed',
  retries: 0,
  process() {
    throw new Error('never');
  },
});
