import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { beforeAll, beforeEach, expect, it, onTestFinished, vi } from 'vitest';
import { refusalsAt, remoteSuite } from '../files-suite.ts';
import { freePort } from '../../support/cli.ts';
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

  remoteSuite(newRoot, rootOn);

  it('fails at once on a bucket that does not exist', async () => {
    for (const message of await refusalsAt('gs://absent/in'))
      expect(message).toContain('gs://absent/in cannot be used');
  });

  // The emulator lets everyone in.
  it('fails at once if a server refuses the credentials', async () => {
    const server = createServer((request, response) =>
      request.resume().on('end', () => {
        response.writeHead(401, { 'content-type': 'application/json' });
        response.end(JSON.stringify({ error: { code: 401, message: 'Invalid Credentials' } }));
      }),
    );
    await once(server.listen(0, '127.0.0.1'), 'listening');
    onTestFinished(() => void server.close());
    for (const message of await refusalsAt(rootOn((server.address() as AddressInfo).port)))
      expect(message).toMatch(/cannot be used .*Invalid Credentials/);
  });
});
