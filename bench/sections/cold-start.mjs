import { execFileSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { unzipSync } from 'fflate';
import { writeArtifact } from '../../dist/hosts/serverless/artifact.js';
import { compare } from '../measure.mjs';

const ROOT = fileURLToPath(new URL('../..', import.meta.url));
const TIME_IMPORT =
  'const start = performance.now(); await import(process.argv[1]); console.log(performance.now() - start)';

/** Milliseconds to load a bundle in a new process. The worker's is the deployed one, with the examples in it. */
export async function coldStart() {
  const folder = mkdtempSync(join(tmpdir(), 'drey-bundles-'));
  const trial = async (module) => {
    const zip = join(folder, 'bundle.zip');
    await writeArtifact(ROOT, `${module}.handler`, zip);
    for (const [path, bytes] of Object.entries(unzipSync(readFileSync(zip))))
      writeFileSync(join(folder, basename(path)), bytes);
    const url = pathToFileURL(join(folder, `${basename(module)}.mjs`)).href;
    return () => Number(execFileSync(process.execPath, ['--input-type=module', '-e', TIME_IMPORT, url]));
  };
  const figures = await compare(
    { worker: await trial('functions/worker'), client: await trial('bench/client-alone') },
    21,
  );
  rmSync(folder, { recursive: true });
  return {
    figures,
    checks: [{ name: "worker's load, times the client's alone", value: figures.worker / figures.client, max: 1.5 }],
  };
}
