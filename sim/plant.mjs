// Plants each bug in a temporary copy of the engine, and shows the first seed that catches it.
import { launch, patching } from './launch.mjs';
import { PLANTS } from './plants.mjs';

const SEEDS_MAX = Number(process.argv[3] ?? 20_000);
const wanted = process.argv[2] ?? '';

async function firstFailure(from, seeds, plant) {
  const args = ['--from', from, '--seeds', seeds, '--failures', 1, '--json'].map(String);
  const { stdout, stderr } = await launch(args, { rewrite: plant && patching(plant.patches ?? [plant]) });
  if (!stdout) throw new Error(stderr);
  return JSON.parse(stdout).failures[0];
}

for (const plant of PLANTS.filter(({ name }) => name.includes(wanted))) {
  const failure = await firstFailure(1, SEEDS_MAX, plant);
  const caught = failure && !(await firstFailure(failure.seed, 1));
  if (!caught) process.exitCode = 1;
  if (caught) console.log(`Caught ${plant.name}, at seed ${failure.seed}: ${failure.message.slice(0, 100)}`);
  else if (failure) console.log(`Seed ${failure.seed} fails without the bug too: ${plant.name}`);
  else console.log(`Missed ${plant.name} in ${SEEDS_MAX} seeds`);
}
