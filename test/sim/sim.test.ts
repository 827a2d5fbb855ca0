import { readFileSync } from 'node:fs';
import { expect, it } from 'vitest';
import { launch, patching } from '../../sim/launch.mjs';
import { PLANTS } from '../../sim/plants.mjs';

async function simulate(from, seeds, plant) {
  const { stdout, stderr, status } = await launch(['--from', `${from}`, '--seeds', `${seeds}`, '--json'], {
    rewrite: plant && patching(plant.patches ?? [plant]),
  });
  expect(stderr).toBe('');
  return { status, ...JSON.parse(stdout) };
}

it('keeps the promises for 2,000 seeds, in which every kind of fault fires', { timeout: 900_000 }, async () => {
  const { status, seeds, failures, faults, paths, algorithms } = await simulate(1, 2000);
  expect({ status, seeds, failures }).toEqual({ status: 0, seeds: 2000, failures: [] });
  expect(Object.entries({ ...faults, ...paths }).filter(([, count]) => count === 0)).toEqual([]);
  expect(algorithms.exact).toBeGreaterThan(2000);
});

it('replays a seed to the letter, whatever ran before it', async () => {
  const trace = async (from, seeds) => {
    const { stdout } = await launch(['--from', `${from}`, '--seeds', `${seeds}`, '--trace', '--json']);
    return stdout.slice(0, stdout.lastIndexOf('{"seeds"'));
  };
  const [together, first, second] = [await trace(7, 2), await trace(7, 1), await trace(8, 1)];
  expect(first).not.toBe(second);
  expect(first + second).toBe(together);
});

it('has no planted bug whose place in the engine has gone', () => {
  for (const { file, sound } of PLANTS.flatMap((plant) => plant.patches ?? plant)) {
    const source = readFileSync(new URL(`../../${file}`, import.meta.url), 'utf8');
    expect(source.split(sound).length - 1, `${file}: ${sound}`).toBe(1);
  }
});

it('catches a planted bug, and gives the command that replays it', async () => {
  const { status, failures } = await simulate(1, 100, PLANTS[0]);
  expect(status).toBe(1);
  expect(failures[0].replay).toBe(`npm run sim -- --from ${failures[0].seed} --seeds 1 --trace`);
  expect((await simulate(failures[0].seed, 1, PLANTS[0])).failures).toEqual([failures[0]]);
});

it.for([
  ['no validation of what a transaction writes', 'A lost update'],
  ['no validation of what a writer only reads', 'Write skew'],
  ['no validation of a transaction that only reads', 'A partial read'],
])('with %s, the checker of histories says: %s', async ([name, anomaly]) => {
  const plant = PLANTS.find((one) => one.name === name);
  const { failures } = await simulate(1, 100, plant);
  expect(failures.map(({ message }) => message.split(':')[0])).toContain(anomaly);
});
