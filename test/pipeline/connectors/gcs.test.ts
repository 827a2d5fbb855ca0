import { randomUUID } from 'node:crypto';
import { beforeAll, beforeEach, expect, it, vi } from 'vitest';
import { refusalsAt, remoteSuite } from '../files-suite.ts';
import { freePort } from '../../support/cli.ts';
import { FaultyProxy } from '../../support/faulty-proxy.ts';
import { describeWith, startServer } from '../../support/java-server.ts';
import { obtainEmulator } from './gcs-server.ts';

const newRoot = () => `gs://bucket/${randomUUID()}`;

function rootOn(port) {
  vi.stubEnv('STORAGE_EMULATOR_HOST', `http://127.0.0.1:${port}`);
  vi.stubEnv('METADATA_SERVER_DETECTION', 'none');
  return newRoot();
}

await describeWith('Google Cloud Storage', obtainEmulator, (folder) => {
  let port: number;
  beforeAll(async () => {
    port = await freePort();
    const launcher = `import threading
from gcp_storage_emulator.server import create_server
create_server('127.0.0.1', ${port}, in_memory=True, default_bucket='bucket').start()
print('Emulator is up', flush=True)
threading.Event().wait()`;
    return startServer('python3', ['-c', launcher], /^Emulator is up/m, { cwd: folder });
  });
  beforeEach(() => void rootOn(port));

  remoteSuite({ newRoot, rootOn, proxy: () => FaultyProxy.to(port) });

  it('fails at once on a bucket that does not exist', async () => {
    for (const message of await refusalsAt('gs://absent/in'))
      expect(message).toContain('gs://absent/in cannot be used');
  });
});
