// Released fixtures hold this task half done, so its name, input and calls must stay as they are.
import { defineTask } from '../../../src/index.ts';

export const stage = { between: async (_step: number) => {} };

export const count = defineTask({
  name: 'count',
  async process(_, ctx) {
    const raise = async (tx) => {
      const map = tx.getMap('counts');
      const next = ((await map.get('n')) ?? 0) + 1;
      await map.set('n', next);
      return { next, padding: 'x'.repeat(1100) };
    };
    const counts = [];
    for (const [step, options] of [{}, { id: 'named' }, {}, {}].entries()) {
      counts.push((await ctx.transaction(raise, options)).next);
      await stage.between(step);
    }
    return [...counts, await ctx.getMap('counts').get('n')];
  },
});
