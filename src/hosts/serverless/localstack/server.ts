import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { DreyError } from '../../../core/errors.ts';
import { choosePorts } from '../../../platform/member/ports.ts';
import { confineToEmulator } from '../local-stage.ts';
import { ASSETS, installLocalStack, type Progress } from './install.ts';

const START_MS_MAX = 180_000;
const LOOK_MS = 200;
const LOG_CHARACTERS_KEPT = 2000;

export interface LocalStack {
  /** The value for AWS_ENDPOINT_URL. */
  endpoint: string;
  /** Resolves when it has ended, for whatever reason, and its files are gone. */
  exited: Promise<void>;
  stop(): Promise<void>;
}

/** Starts LocalStack on loopback, on any free port if `port` is 0. It ends with this process at the latest. */
export async function startLocalStack(port: number, progress: Progress = {}): Promise<LocalStack> {
  const python = await installLocalStack(progress);
  const address = `127.0.0.1:${(await choosePorts(port, 1)).join()}`;
  const endpoint = `http://${address}`;
  progress.onStatus?.('Starting LocalStack');
  const folder = mkdtempSync(join(tmpdir(), 'drey-localstack-'));
  // Detached, so that Ctrl-C does not end it before it has ended its functions. It stops when its input closes.
  const child = spawn(python, ['-m', 'drey_launcher'], {
    cwd: folder,
    env: environment(address, folder),
    detached: true,
  });
  let log = '';
  let ended = false;
  for (const stream of [child.stdout, child.stderr]) {
    stream.on('data', (chunk: Buffer) => (log = (log + chunk.toString()).slice(-LOG_CHARACTERS_KEPT)));
  }
  const exited = once(child, 'close')
    .catch((error: Error) => (log += error.message))
    .then(() => {
      ended = true;
      rmSync(folder, { recursive: true, force: true, maxRetries: 5 });
    });
  const stop = (): Promise<void> => {
    child.stdin.destroy();
    return exited;
  };

  const deadline = Date.now() + START_MS_MAX;
  while (!(await isHealthy(endpoint))) {
    if (ended || progress.signal?.aborted || Date.now() > deadline) {
      await stop();
      progress.signal?.throwIfAborted();
      throw new DreyError('UNAVAILABLE', `LocalStack did not start. Its log ends:\n${log}`);
    }
    await sleep(LOOK_MS);
  }
  return { endpoint, exited, stop };
}

/** None of the user's variables is passed on: LocalStack takes hundreds of them for settings. */
function environment(address: string, folder: string): NodeJS.ProcessEnv {
  const env = {
    PATH: process.env.PATH,
    HOME: folder,
    TMPDIR: folder,
    FILESYSTEM_ROOT: folder,
    PYTHONPATH: join(ASSETS, 'python'),
    PYTHONDONTWRITEBYTECODE: '1',
    GATEWAY_LISTEN: address,
    LOCALSTACK_HOST: address,
    DISABLE_EVENTS: '1',
    SKIP_SSL_CERT_DOWNLOAD: '1',
    DNS_ADDRESS: '0',
    // With cloudwatch, an invocation costs three times the CPU.
    SERVICES: 'apigateway,cloudformation,events,iam,lambda,logs,s3,sqs,sts',
    LAMBDA_RUNTIME_EXECUTOR: 'drey',
    DREY_NODE: process.execPath,
    AWS_ENDPOINT_URL: `http://${address}`,
  };
  confineToEmulator(env);
  return env;
}

async function isHealthy(endpoint: string): Promise<boolean> {
  try {
    const response = await fetch(`${endpoint}/_localstack/health`, { signal: AbortSignal.timeout(5000) });
    await response.arrayBuffer();
    return response.ok;
  } catch {
    return false;
  }
}
