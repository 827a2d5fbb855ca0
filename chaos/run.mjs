// Runs a workload on three real members while one thing after another breaks. It prints a line of JSON for each run.
//
//   npm run chaos -- --runs 20 --faults kill-holder,partition [--lambda]
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { findJar } from '../dist/platform/member/jar.js';
import { findJava } from '../dist/platform/member/java.js';
import { choosePorts } from '../dist/platform/member/ports.js';
import { startWatchdog } from '../dist/platform/member/watchdog.js';
import { Cluster } from './cluster.mjs';
import { FAULTS } from './faults.mjs';
import { enterNamespace } from './network.mjs';
import { runRound } from './round.mjs';

const { values } = parseArgs({
  options: { runs: { type: 'string' }, faults: { type: 'string' }, lambda: { type: 'boolean' } },
});
const names = values.faults?.split(',') ?? Object.keys(FAULTS);
const runs = Number(values.runs ?? names.length);
if (!names.every((name) => Object.hasOwn(FAULTS, name)) || !Number.isInteger(runs) || runs < 1) {
  console.error(`Give --runs a whole number from 1, and --faults some of ${Object.keys(FAULTS).join()}.`);
  process.exit(2);
}

// The jar may need a download, which a namespace could not make.
const [java, jar] = [await findJava(), await findJar({})];
const hosts = names.includes('partition') ? enterNamespace() : Array(3).fill('127.0.0.1');
const addresses = (await choosePorts(0, 3)).map((port, index) => `${hosts[index]}:${port}`);
const folder = mkdtempSync(join(tmpdir(), 'drey-chaos-'));
// It removes the folder that it is given, and the logs must outlive a failure.
const watchdog = startWatchdog(join(folder, 'watchdog'));
const flags = ['-Xmx512m', '-XX:TieredStopAtLevel=1', '-XX:+UseSerialGC'];
const cluster = new Cluster({ java, jar, flags, addresses, folder, watchdog });

let failed = 0;
for (let run = 1; run <= runs; run++) {
  const fault = names[(run - 1) % names.length];
  await cluster.mend();
  try {
    console.log(JSON.stringify({ run, fault, ...(await runRound(cluster, FAULTS[fault], values.lambda)) }));
  } catch (error) {
    failed++;
    console.error(`Run ${run}, ${fault}, failed at ${new Date().toISOString()}. The logs are in ${folder}.`, error);
  }
}
await cluster.kill();
await watchdog.dismiss();
if (failed === 0) rmSync(folder, { recursive: true });
console.log(`${runs - failed} passed, ${failed} failed`);
process.exit(failed === 0 ? 0 : 1);
