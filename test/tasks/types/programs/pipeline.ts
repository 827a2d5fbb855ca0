import type { Task } from 'drey';
import {
  allOf,
  counting,
  definePipeline,
  fromItems,
  joinMapEntries,
  maxBy,
  summing,
  toList,
  toLog,
  topN,
} from 'drey/pipeline';

const sales = fromItems([{ city: 'Oslo', cents: 1 }]);
const byCity = sales.groupingKey((sale) => sale.city);

export const totals: Task<[string, number][]> = definePipeline({
  name: 'a',
  build: () => byCity.aggregate(summing((sale) => sale.cents)),
})();
export const both: Task<[number, { city: string } | null][]> = definePipeline({
  name: 'b',
  build: () =>
    sales.aggregate(
      allOf(
        counting(),
        maxBy((sale) => sale.cents),
      ),
    ),
})();
export const top: Task<string[]> = definePipeline({
  name: 'c',
  build: (count: number) =>
    sales.aggregate(topN(count, (a, b) => a.cents - b.cents)).flatMap((best) => best.map((sale) => sale.city)),
})(3);
export const coGrouped: Task<[string, [number, string[]]][]> = definePipeline({
  name: 'd',
  build: () =>
    byCity.aggregate2(
      counting(),
      fromItems(['Oslo']).groupingKey((city) => city),
      toList(),
    ),
})();
export const written: Task<{ written: number }> = definePipeline({
  name: 'e',
  build: () =>
    sales
      .hashJoin(
        byCity.aggregate(counting()),
        joinMapEntries((sale) => sale.city),
        (sale, count) => sale.cents / (count ?? 1),
      )
      .writeTo(toLog()),
})();

export const named: Task<{ orders: number; cents: number }[]> = definePipeline({
  name: 'f',
  build: () => sales.aggregate(allOf({ orders: counting(), cents: summing((sale) => sale.cents) })),
})();
export const four: Task<[number, number, number, number][]> = definePipeline({
  name: 'g',
  build: () =>
    sales.aggregate(
      allOf(
        counting(),
        counting(),
        counting(),
        summing((sale) => sale.cents),
      ),
    ),
})();

// @ts-expect-error An item has no such field.
sales.map((sale) => sale.country);
// @ts-expect-error These items are not numbers.
sales.aggregate(summing((cents: number) => cents));
