// Random algorithms on the real engine, with its real limits, against a sequential evaluation.
// To try other seeds: DREY_TEST_SEEDS=100-300 npx vitest run test/engine/random.test.ts
import { expect, it } from 'vitest';
import * as app from '../fixtures/apps/random-tasks.ts';
import { completed, describeOnBothGrids } from '../support/engine.ts';

const [FIRST, LAST = FIRST] = (process.env.DREY_TEST_SEEDS ?? '0-17').split('-').map(Number);
const SEEDS = Array.from({ length: LAST - FIRST + 1 }, (_, i) => FIRST + i);

/** The lengths at which a text goes to a blob, a message or a join spills, or a chunk, a blob or a batch is cut. */
const LIMITS = [4096, 16_384, 65_536, 256 * 1024, 500_000, 1_100_000];
const SHAPES = ['mixed', 'flat', 'light'];

/** Any 18 seeds in a row give each shape with each limit. */
function treeOf(seed) {
  const { below, pick } = app.randomOf(seed);
  const limit = LIMITS[seed % LIMITS.length];
  const shape = SHAPES[Math.floor(seed / LIMITS.length) % SHAPES.length];
  // A limit is met by one text, by the sum of a few, or by the bytes of fewer characters.
  const others = [0, 1, 40, 3900, Math.round(limit / 2), Math.round(limit / 3), pick(LIMITS.slice(0, 3))];
  const mixed = [limit, pick(others), pick(others), pick(others)];
  const light = [0, 1, 40, 400];
  const { inputs, values, budget, width } = {
    mixed: { inputs: mixed, values: mixed, budget: Math.min(300, 12 + 3e6 / limit), width: pick([2, 5, 30, 1000]) },
    // One wide join, whose commits each hold many values, some inline and some in blobs.
    flat: { inputs: light, values: [3900, limit + 200], budget: Math.min(300, 3e7 / limit), width: 1e6 },
    // Enough tasks to fill chunks and batches.
    light: { inputs: light, values: light, budget: 1500, width: pick([2, 5, 30, 1e6]) },
  }[shape];
  const pure = pick(shape === 'flat' ? [0, 1] : [0, 0.5, 0.9, 1]);
  const style = { inputs, values, width, pure, throws: pick([0, 1, 3]) / budget };
  return { seed: below(2 ** 32), budget: Math.floor(budget), style };
}

describeOnBothGrids('random-tasks.ts', (solve) => {
  it('a join gets all of 200 values that are short and long in turn', async () => {
    const texts = Array.from({ length: 200 }, (_, n) => [n, n % 2 === 0 ? 4000 : 270_000]);
    expect(await solve(app.joinTexts(texts))).toMatchObject(completed(texts, 202));
  });

  it.for(SEEDS)('the tree of seed %i gives what a sequential evaluation gives', async (seed) => {
    const tree = treeOf(seed);
    const { value, tasks } = app.evaluate(tree);
    const { result, ...state } = await solve(app.taskOf(tree));
    // Digests keep a megabyte of text out of the report.
    expect({ ...state, result: app.digest(result) }).toMatchObject(completed(app.digest(value), tasks));
  });
});
