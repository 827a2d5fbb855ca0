import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { cpSync, mkdirSync, mkdtempSync, realpathSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { AlgorithmManager } from '../../dist/index.js';
import { openDrey } from '../engines/drey.mjs';
import { compare, secondsOf } from '../measure.mjs';

const ROOT = fileURLToPath(new URL('../..', import.meta.url));
const HOPS = 5000;

/** Deploys the benchmark's tasks to a LocalStack of its own. */
async function deploy({ hazelcast }) {
  const folder = realpathSync(mkdtempSync(join(tmpdir(), 'drey-hop-')));
  for (const name of ['serverless.yml', 'functions'])
    cpSync(join(ROOT, name), join(folder, name), {
      recursive: true,
      filter: (path) => !path.endsWith('tsconfig.json'),
    });
  // A copy, since only a file in the service's folder can find Drey by its name.
  for (const path of ['bench/tasks.ts', 'examples/uts-tree.ts']) cpSync(join(ROOT, path), join(folder, path));
  mkdirSync(join(folder, 'node_modules'));
  writeFileSync(join(folder, 'examples/index.ts'), "export { chain } from '../bench/tasks.ts';");
  writeFileSync(join(folder, 'package.json'), '{"type":"module"}');
  symlinkSync(ROOT, join(folder, 'node_modules/drey'));
  symlinkSync(join(ROOT, 'node_modules/serverless'), join(folder, 'node_modules/serverless'));
  const env = { ...process.env, DREY_HAZELCAST: hazelcast, DREY_TOPIC_NAME: 'bench-hop', DREY_API_TOKEN: 'bench' };
  const command = [join(ROOT, 'localstack/start.mjs'), '--port', '0'];
  const child = spawn(process.execPath, command, { cwd: folder, env, stdio: ['ignore', 'pipe', 'inherit'] });
  const closed = once(child, 'close');
  let output = '';
  await new Promise((resolve, reject) => {
    child.stdout.on('data', (chunk) => (output += chunk).includes('Ctrl-C') && resolve());
    void closed.then(() => reject(new Error(`LocalStack did not start. ${output}`)));
  });
  const manager = await AlgorithmManager.create({ url: /service is at (\S+)/.exec(output)[1], token: 'bench' });
  return {
    solve: async (task) => (await manager.solveAlgorithm(task)).result(),
    async close() {
      await manager.close();
      child.kill('SIGINT');
      await closed;
      rmSync(folder, { recursive: true });
    },
  };
}

/** Milliseconds for each hop of a chain on one member, from the start's request to the result. */
export async function hop(context) {
  const [local, lambda] = [await openDrey(context), await deploy(context)];
  const trial = (engine) => async () =>
    (1000 * (await secondsOf(() => engine.solve(context.tasks.chain(HOPS))))) / HOPS;
  const ms = await compare({ local: trial(local), LocalStack: trial(lambda) }, context.rounds);
  for (const engine of [local, lambda]) await engine.close();
  return {
    figures: ms,
    checks: [{ name: 'a hop on LocalStack, against a local pool', value: ms.LocalStack / ms.local, max: 3 }],
  };
}
