import { randomUUID } from 'node:crypto';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { beforeAll, beforeEach, expect, it, vi } from 'vitest';
import { hdfsStore } from '../../../src/pipeline/files/stores/hdfs.ts';
import { fromFiles } from '../../../src/pipeline/index.ts';
import { put, refusalsAt, remoteSuite } from '../files-suite.ts';
import { freePort } from '../../support/cli.ts';
import { FaultyProxy } from '../../support/faulty-proxy.ts';
import { describeWith, JVM_FLAGS, startServer } from '../../support/java-server.ts';
import { obtainHdfs } from './hdfs-server.ts';

await describeWith('HDFS', obtainHdfs, (classPath) => {
  let port: number;
  const rootOn = (at) => `hdfs://127.0.0.1:${at}/${randomUUID()}`;
  beforeAll(async () => {
    port = await freePort();
    const cwd = mkdtempSync(join(tmpdir(), 'drey-hdfs-'));
    const args = [...JVM_FLAGS, `-Djava.io.tmpdir=${cwd}`, '-cp', classPath, 'Hdfs', cwd, String(port)];
    const env = { ...process.env, HADOOP_USER_NAME: 'owner' };
    const stop = await startServer('java', args, /HDFS is ready/, { cwd, env });
    return () => stop().then(() => rmSync(cwd, { recursive: true, force: true }));
  });
  beforeEach(() => void vi.stubEnv('HADOOP_USER_NAME', 'owner'));

  /** The name node gives out the data node's address, which must lead through the proxy too. */
  async function proxy() {
    const answer = await fetch(`http://127.0.0.1:${port}/webhdfs/v1/a?op=CREATE&noredirect=true`, { method: 'PUT' });
    const dataNode = new URL(((await answer.json()) as { Location: string }).Location);
    const both = await FaultyProxy.to(port);
    // The same length, so that the reply's stays true: any port that the system picks has five digits.
    const standIn = `//${dataNode.hostname}:${await both.add(Number(dataNode.port))}/`;
    both.rewrite = (chunk) => Buffer.from(chunk.toString('latin1').replace(`//${dataNode.host}/`, standIn), 'latin1');
    return both;
  }

  remoteSuite({ newRoot: () => rootOn(port), rootOn, proxy, isStreamed: true });

  it('fails at once for a user without permission', async () => {
    const root = rootOn(port);
    await put(hdfsStore(root), 'a', 'a');
    const chmod = `${root.replace(/^hdfs(.*)\//, 'http$1/webhdfs/v1/')}?op=SETPERMISSION&permission=700&user.name=owner`;
    expect((await fetch(chmod, { method: 'PUT' })).status).toBe(200);
    vi.stubEnv('HADOOP_USER_NAME', 'guest');
    for (const message of await refusalsAt(root)) expect(message).toContain('Permission denied: user=guest');
  });

  it('refuses a path without a name node', () => {
    expect(() => fromFiles('hdfs:///data')).toThrow('hdfs://namenode:9870/folder');
  });
});
