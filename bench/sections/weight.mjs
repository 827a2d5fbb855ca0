import assert from 'node:assert/strict';
import { openDrey } from '../engines/drey.mjs';
import { compare, secondsOf } from '../measure.mjs';

/** About 0.7 ms. */
const CPU_ROUNDS = 400_000;

/** Tasks with weight, each shape one join: embedded on two workers, and on two threads of Piscina. */
export async function weight(context) {
  const { tasks, rounds } = context;
  const shapes = {
    cpu: {
      min: 0.95,
      size: 2000,
      task: (size) => tasks.cpu({ size, rounds: CPU_ROUNDS }),
      input: () => CPU_ROUNDS,
      count: (value) => value,
      each: tasks.churn(CPU_ROUNDS),
    },
    rows: { min: 0.8, size: 500, task: tasks.rows, input: (n) => n, count: (value) => value.length, each: 1000 },
    bytes: {
      min: 0.2,
      size: 200,
      task: tasks.bytes,
      input: () => new Uint8Array(2 ** 20).fill(1, 0, 1),
      count: (value) => value.at(-1),
      each: 1,
    },
  };
  const { Piscina } = await import('piscina');
  const filename = new URL('../engines/piscina.mjs', import.meta.url).href;
  const pool = new Piscina({ filename, minThreads: 2, maxThreads: 2 });
  const drey = await openDrey({ ...context, hazelcast: undefined });
  const [figures, checks] = [{}, []];
  for (const [name, { min, size, task, input, count, each }] of Object.entries(shapes)) {
    const onThreads = async () => {
      const values = await Promise.all(Array.from({ length: size }, (_, n) => pool.run(input(n), { name })));
      assert.equal(
        values.reduce((total, value) => total + count(value), 0),
        size * each,
      );
    };
    const onWorkers = () => drey.solve(task(size), { answer: size * each });
    figures[name] = await compare({ drey: () => secondsOf(onWorkers), piscina: () => secondsOf(onThreads) }, rounds);
    checks.push({
      name: `${name}, as a share of Piscina's speed`,
      value: figures[name].piscina / figures[name].drey,
      min,
    });
  }
  await Promise.all([drey.close(), pool.destroy()]);
  return { figures, checks };
}
