import { setImmediate } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { messageOf } from '../src/core/errors.ts';
import { checkInteger } from '../src/core/options.ts';
import { FAULTS } from './faults/storm.ts';
import { PATHS } from './paths.ts';
import { simulate } from './simulate.ts';
import { scramble } from './world/random.ts';

function readOptions(): { from: number; seeds: number; failuresMax: number; trace: boolean; json: boolean } {
  try {
    const { values } = parseArgs({
      options: {
        from: { type: 'string', default: '1' },
        seeds: { type: 'string', default: '2000' },
        failures: { type: 'string', default: '10' },
        trace: { type: 'boolean', default: false },
        json: { type: 'boolean', default: false },
      },
    });
    return {
      from: checkInteger(Number(values.from), '--from', 0, 2 ** 31),
      seeds: checkInteger(Number(values.seeds), '--seeds', 1, 2 ** 31),
      failuresMax: checkInteger(Number(values.failures), '--failures', 1),
      trace: values.trace,
      json: values.json,
    };
  } catch (error) {
    console.error(
      `${messageOf(error)}\nUsage: npm run sim -- [--from N] [--seeds M] [--failures K] [--trace] [--json]`,
    );
    return process.exit(2);
  }
}

const { from, seeds, failuresMax, trace, json } = readOptions();
const summary = {
  seeds: 0,
  fingerprint: 0,
  failures: [] as { seed: number; message: string; replay: string }[],
  faults: Object.fromEntries(FAULTS.map((fault) => [fault, 0])),
  paths: Object.fromEntries(PATHS.map((path) => [path, 0])),
  algorithms: {} as Record<string, number>,
};
// A task's stack goes into its failure's message, so it would make a run depend on where the code lies.
Error.stackTraceLimit = 0;
let unhandled: unknown;
process.on('unhandledRejection', (error) => (unhandled ??= new Error(`Unhandled rejection: ${messageOf(error)}`)));

for (let seed = from; seed < from + seeds && summary.failures.length < failuresMax; seed++) {
  const outcome = await simulate(seed, trace ? console.log : undefined);
  // Node reports unhandled rejections only between turns of its own loop.
  await setImmediate();
  const failure = outcome.failure ?? unhandled;
  unhandled = undefined;
  summary.seeds++;
  summary.fingerprint = scramble(summary.fingerprint ^ outcome.fingerprint);
  for (const [fault, count] of outcome.faults) summary.faults[fault]! += count;
  for (const path of outcome.paths) summary.paths[path]!++;
  for (const end of outcome.algorithms) summary.algorithms[end] = (summary.algorithms[end] ?? 0) + 1;
  if (failure === undefined) continue;
  const [message, replay] = [messageOf(failure), `npm run sim -- --from ${seed} --seeds 1 --trace`];
  summary.failures.push({ seed, message, replay });
  if (!json) console.log(`Seed ${seed} failed. ${message}\n  Replay: ${replay}`);
}

if (json) {
  console.log(JSON.stringify({ ...summary, coverage: Reflect.get(globalThis, '__coverage__') as unknown }));
} else {
  for (const [title, counts] of Object.entries({
    Faults: summary.faults,
    'Seeds with a': summary.paths,
    Algorithms: summary.algorithms,
  })) {
    console.log(title);
    for (const [name, count] of Object.entries(counts)) console.log(`${String(count).padStart(9)}  ${name}`);
  }
  const cpuMs = (process.cpuUsage().user / 1000 / summary.seeds).toFixed(1);
  console.log(`${summary.seeds} seeds from ${from}, ${summary.failures.length} failed, ${cpuMs} ms of CPU each.`);
}
process.exitCode = summary.failures.length > 0 ? 1 : 0;
