import { AlgorithmManager, defineTask } from 'drey';
import { z } from 'zod';

export const square = defineTask({
  name: 'square', // the identity on the wire; never a function or class name
  process: (n: number) => n * n,
});

export const sum = defineTask({
  name: 'sum',
  process: (values: number[]) => values.reduce((a, b) => a + b, 0),
});

export const sumOfSquares = defineTask({
  name: 'sum-of-squares',
  input: z.object({ count: z.number().int() }), // optional; any Standard Schema
  process: ({ count }, ctx) =>
    ctx.join(
      Array.from({ length: count }, (_, i) => square(i)),
      sum,
    ),
});

await using manager = await AlgorithmManager.create({ app: './tasks.ts' }); // or manager.close()
const algorithm = await manager.solveAlgorithm(sumOfSquares({ count: 100 }), { id: 'nightly-7', priority: 1 });
console.log(await algorithm.result());
