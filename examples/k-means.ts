// k-means: finds the centres of clusters of points. The points are shared once, and each round is a join over slices of them.
//
//   drey run examples/k-means.ts k-means --input '{"count":1000000,"k":4}'
import { defineTask, type Shared, type TaskContext, type TaskDefinition } from 'drey';
import * as z from 'zod';

const SLICE_POINTS = 100_000;
const ROUNDS_MAX = 50;

/** Points and centres are pairs of x and y. */
interface Round {
  points: Shared<Float32Array>;
  count: number;
  centres: Float64Array;
  round: number;
}

interface Clustering {
  centres: number[][];
  rounds: number;
}

export const kMeans = defineTask({
  name: 'k-means',
  input: z.strictObject({ count: z.int().min(100).max(50_000_000), k: z.int().min(1).max(100) }),
  async process({ count, k }, ctx) {
    const points = scatter(count, k);
    const centres = Float64Array.from(points.subarray(0, 2 * k));
    return startRound({ points: await ctx.share(points), count, centres, round: 1 }, ctx);
  },
});

/** Gives, for each centre, the sums of x and y and the number of the slice's points that are nearest to it. */
export const assign = defineTask({
  name: 'k-means-assign',
  async process({ points, centres, from }: Pick<Round, 'points' | 'centres'> & { from: number }, ctx) {
    const slice = (await ctx.read(points)).subarray(2 * from, 2 * (from + SLICE_POINTS));
    const sums = new Float64Array(1.5 * centres.length);
    for (let i = 0; i < slice.length; i += 2) {
      const [x, y] = [slice[i]!, slice[i + 1]!];
      const at = 3 * nearest(centres, x, y);
      sums[at]! += x;
      sums[at + 1]! += y;
      sums[at + 2]!++;
    }
    return sums;
  },
});

export const move: TaskDefinition<Float64Array[], Clustering> = defineTask({
  name: 'k-means-move',
  process(slices: Float64Array[], ctx: TaskContext<Round>) {
    const { centres: before, round } = ctx.context;
    const total = (at: number): number => slices.reduce((sum, sums) => sum + sums[at]!, 0);
    const centres = before.map((old, i) => {
      const at = 3 * (i >> 1);
      return total(at + 2) === 0 ? old : total(at + (i % 2)) / total(at + 2);
    });
    if (round < ROUNDS_MAX && centres.some((value, i) => value !== before[i]))
      return startRound({ ...ctx.context, centres, round: round + 1 }, ctx);
    return {
      centres: Array.from({ length: centres.length / 2 }, (_, i) => [centres[2 * i]!, centres[2 * i + 1]!]),
      rounds: round,
    };
  },
});

function startRound(round: Round, ctx: TaskContext) {
  const { points, centres, count } = round;
  const slices = Array.from({ length: Math.ceil(count / SLICE_POINTS) }, (_, i) =>
    assign({ points, centres, from: i * SLICE_POINTS }),
  );
  return ctx.join(slices, move, round);
}

function nearest(centres: Float64Array, x: number, y: number): number {
  let [best, least] = [0, Infinity];
  for (let i = 0; i < centres.length; i += 2) {
    const distance = (centres[i]! - x) ** 2 + (centres[i + 1]! - y) ** 2;
    if (distance < least) [best, least] = [i / 2, distance];
  }
  return best;
}

/** Stands for your data: square clouds round (0, 0), (10, 10) and so on. */
function scatter(count: number, k: number): Float32Array {
  const offset = (n: number): number => ((n * 0.6180339887) % 1) * 4 - 2;
  return Float32Array.from({ length: 2 * count }, (_, i) => 10 * ((i >> 1) % k) + offset(i));
}
