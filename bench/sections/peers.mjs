import { setTimeout as sleep } from 'node:timers/promises';
import { openDrey } from '../engines/drey.mjs';
import { compare, secondsOf } from '../measure.mjs';

const TREE_NODES = { 6: 16_000, 8: 257_042 };

/** Each engine gets a size that keeps it busy for seconds, so that neither is timed on its start-up. */
const SHAPES = {
  flat: { ours: 400_000, theirs: 15_000, expect: (size) => ({ jobs: size + 1 }) },
  tree: { ours: 8, theirs: 6, expect: (d) => ({ jobs: TREE_NODES[d] }) },
  join: { ours: 200_000, theirs: 10_000, expect: (size) => ({ jobs: size + 2, answer: (size * (size - 1)) / 2 }) },
  chain: { ours: 5000, theirs: 2000, expect: (size) => ({ jobs: size }) },
  wait: { ours: 20_000, theirs: 10_000, expect: (size) => ({ jobs: size + 1 }) },
};

/** Tasks a second, by shape and engine. */
export async function peers(context) {
  const { openBullMq } = await import('../engines/bullmq.mjs');
  const { openGraphile } = await import('../engines/graphile.mjs');
  const [drey, bullMq] = [await openDrey(context), await openBullMq(context)];
  const [graphile, waitingGraphile] = [await openGraphile(context, 24), await openGraphile(context, 500)];
  const rates = {};
  for (const [shape, { ours, theirs, expect }] of Object.entries(SHAPES)) {
    const trial = (engine, size) => async () => {
      const rate = expect(size).jobs / (await secondsOf(() => engine.run(shape, size, expect(size))));
      // Its last writes must not fall in the next engine's time.
      await sleep(300);
      await engine.tidy?.();
      return rate;
    };
    const trials = { Drey: trial(drey, ours), BullMQ: trial(bullMq, theirs) };
    if (shape !== 'join') trials['Graphile Worker'] = trial(shape === 'wait' ? waitingGraphile : graphile, theirs);
    rates[shape] = await compare(trials, context.rounds);
  }
  for (const engine of [drey, bullMq, graphile, waitingGraphile]) await engine.close();

  const ratio = (shape, peer, min) => ({
    name: `${shape}, times ${peer}`,
    value: rates[shape].Drey / rates[shape][peer],
    min,
  });
  const checks = [
    ...Object.entries({ flat: 40, tree: 25, join: 40 }).map(([shape, min]) => ratio(shape, 'BullMQ', min)),
    ...['flat', 'tree', 'chain'].map((shape) => ratio(shape, 'Graphile Worker', 4)),
    ratio('chain', 'BullMQ', 2),
    ratio('wait', 'BullMQ', 1),
    ratio('wait', 'Graphile Worker', 1),
  ];
  return { figures: rates, checks };
}
