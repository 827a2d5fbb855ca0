import { definePipeline, fromItems, joinMapEntries, summing } from 'drey/pipeline';

export const NUMBERS = Array.from({ length: 600 }, (_, n) => n);

/** Its input is large enough to be stored apart. It has a broadcast, a keyed stage and a sort. */
export const totals = definePipeline({
  name: 'totals',
  build: (numbers: number[]) =>
    fromItems(numbers)
      .setLocalParallelism(3)
      .hashJoin(
        fromItems([0, 1, 2, 3, 4].map((digit): [number, string] => [digit, `group ${digit}`])).setLocalParallelism(1),
        joinMapEntries((n: number) => n % 5),
        (n, name) => ({ n, name }),
      )
      .groupingKey(({ name }) => name)
      .aggregate(summing(({ n }) => n))
      .sort(([, a], [, b]) => b - a),
});
