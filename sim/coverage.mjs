// Runs the simulator with counters in the engine, and lists the branches that no seed took.
import { readFileSync } from 'node:fs';
import { relative } from 'node:path';
import { createInstrumenter } from 'istanbul-lib-instrument';
import { launch } from './launch.mjs';

const MEASURED = /src[\\/](core|engine[\\/](poller|worker))[\\/]/;
const SHARE_MIN = 0.95;

const instrumenter = createInstrumenter({ esModules: true, parserPlugins: ['typescript'] });
const instrument = (path, source) => (MEASURED.test(path) ? instrumenter.instrumentSync(source, path) : source);
const { stdout, stderr } = await launch(['--json', ...process.argv.slice(2)], { rewrite: instrument });
if (!stdout) throw new Error(stderr);

let [taken, all] = [0, 0];
for (const { path, branchMap, b: counts } of Object.values(JSON.parse(stdout).coverage)) {
  const lines = readFileSync(path, 'utf8').split('\n');
  for (const [id, { type, loc, locations }] of Object.entries(branchMap)) {
    counts[id].forEach((count, arm) => {
      all++;
      taken += Math.sign(count);
      if (count > 0) return;
      const line = locations[arm].start.line ?? loc.start.line;
      console.log(`${relative('.', path)}:${line} (${type}, arm ${arm + 1})  ${lines[line - 1].trim().slice(0, 90)}`);
    });
  }
}
console.log(`${taken} of ${all} branches were taken: ${((100 * taken) / all).toFixed(1)}%.`);
process.exitCode = taken / all < SHARE_MIN ? 1 : 0;
