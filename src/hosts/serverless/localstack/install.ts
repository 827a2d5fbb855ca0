import { execFile } from 'node:child_process';
import { createHash } from 'node:crypto';
import { existsSync } from 'node:fs';
import { readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { DreyError, messageOf } from '../../../core/errors.ts';
import { cachePath } from '../../../platform/member/cache.ts';

/** Three levels up from both src/ and dist/. */
export const ASSETS = fileURLToPath(new URL('../../../../localstack/', import.meta.url));
const PYTHONS = ['python3', 'python3.13', 'python3.12', 'python3.11'];
/** pip takes ten times as long over the same lock. */
const INSTALLER = 'uv==0.13.15';
const run = promisify(execFile);

export interface Progress {
  signal?: AbortSignal;
  onStatus?: (text: string) => void;
}

/** Returns a Python that has LocalStack, which it installs in the user's cache the first time. */
export async function installLocalStack({ signal, onStatus }: Progress = {}): Promise<string> {
  const lock = join(ASSETS, 'requirements.txt');
  const digest = createHash('sha256')
    .update(await readFile(lock))
    .digest('hex');
  const folder = cachePath(`localstack-${digest.slice(0, 16)}`);
  const python = join(folder, 'bin', 'python');
  // A virtual environment cannot be renamed into place, so a last file marks it as whole.
  const marker = join(folder, 'installed');
  if (existsSync(marker) && existsSync(python)) return python;

  const base = await findPython();
  onStatus?.(`Installing LocalStack from PyPI into ${folder}. This happens once, and takes about 400 MB`);
  // uv does not read pip's settings.
  const { PIP_CERT, PIP_INDEX_URL } = process.env;
  const options = { signal, env: { SSL_CERT_FILE: PIP_CERT, UV_DEFAULT_INDEX: PIP_INDEX_URL, ...process.env } };
  try {
    await run(base, ['-m', 'venv', '--clear', folder], options);
    await run(python, ['-m', 'pip', 'install', '--quiet', INSTALLER], options);
    const install = ['pip', 'install', '--quiet', '--python', python, '--no-deps', '--compile-bytecode', '-r', lock];
    await run(python, ['-m', 'uv', ...install], options);
  } catch (error) {
    signal?.throwIfAborted();
    throw new DreyError(
      'UNAVAILABLE',
      `LocalStack could not be installed. It needs PyPI, and Python's venv module. ${messageOf(error).trim()}`,
    );
  }
  await writeFile(marker, '');
  return python;
}

async function findPython(): Promise<string> {
  for (const name of process.platform === 'win32' ? [] : PYTHONS) {
    const version = await run(name, ['--version']).catch(() => undefined);
    if (/^Python 3\.1[1-3]\./.test(version?.stdout ?? '')) return name;
  }
  throw new DreyError(
    'UNAVAILABLE',
    'LocalStack needs Python 3.11, 3.12 or 3.13 on Linux or macOS. Install one, or use localstack/compose.yaml.',
  );
}
