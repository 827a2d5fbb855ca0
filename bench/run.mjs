// Runs the benchmarks on a real member, and prints each figure and each ratio beside its target.
//
//   npm run bench -- [SECTION...] [--rounds N] [--chart FILE]
import { execFileSync } from 'node:child_process';
import { existsSync, writeFileSync } from 'node:fs';
import { parseArgs } from 'node:util';
import { startMembers } from '../dist/platform/member/members.js';
import { APP } from './engines/drey.mjs';
import { loadApp } from './load-app.mjs';
import { coldStart } from './sections/cold-start.mjs';
import { crowd } from './sections/crowd.mjs';
import { counter, grain, pure } from './sections/efficiency.mjs';
import { hop } from './sections/hop.mjs';
import { neighbours, storage } from './sections/large.mjs';
import { peers } from './sections/peers.mjs';
import { pipeline } from './sections/pipeline.mjs';
import { batching, scale } from './sections/scale.mjs';
import { transactions } from './sections/transactions.mjs';
import { delays, rate } from './sections/waiting.mjs';
import { weight } from './sections/weight.mjs';

const SECTIONS = {
  peers,
  weight,
  crowd,
  hop,
  counter,
  transactions,
  pure,
  grain,
  scale,
  batching,
  rate,
  delays,
  neighbours,
  storage,
  'cold-start': coldStart,
  pipeline,
};

const options = { rounds: { type: 'string', default: '3' }, chart: { type: 'string' } };
const { values, positionals } = parseArgs({ options, allowPositionals: true });
const names = positionals.length > 0 ? positionals : Object.keys(SECTIONS);
const rounds = Number(values.rounds);
if (!names.every((name) => Object.hasOwn(SECTIONS, name)) || !Number.isInteger(rounds) || rounds < 1) {
  console.error(`Name some of ${Object.keys(SECTIONS).join(', ')}, and give --rounds a whole number from 1.`);
  process.exit(2);
}

// The peers have a package of their own, so that they are not among Drey's dependencies.
const here = new URL('.', import.meta.url);
if (
  ['peers', 'pipeline', 'weight'].some((name) => names.includes(name)) &&
  !existsSync(new URL('node_modules/piscina', here))
) {
  execFileSync('npm', ['ci', '--ignore-scripts'], { cwd: here, stdio: ['ignore', 2, 2] });
}

const members = await startMembers({ port: 0, defaults: true });
const context = { tasks: await loadApp(APP), tasksPath: APP, hazelcast: members.addresses[0], rounds };
const brief = (_, value) => (typeof value === 'number' ? Number(value.toPrecision(3)) : value);

for (const name of names) {
  const { figures, checks } = await SECTIONS[name](context);
  console.log(`${name}: ${JSON.stringify(figures, brief)}`);
  for (const { name: check, value, min = -Infinity, max = Infinity } of checks) {
    const met = value >= min && value <= max;
    if (!met) process.exitCode = 1;
    console.log(
      `  ${met ? 'met   ' : 'MISSED'} ${check}: ${brief('', value)} (${max < Infinity ? `at most ${max}` : `at least ${min}`})`,
    );
  }
  if (name === 'peers' && values.chart)
    writeFileSync(values.chart, await (await import('./chart.mjs')).chartOf(figures));
}
await members.stop();
