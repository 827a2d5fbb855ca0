import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { TestProject } from 'vitest/node';
import { messageOf } from '../../src/core/errors.ts';
import { findJar } from '../../src/platform/member/jar.ts';
import { findJava } from '../../src/platform/member/java.ts';
import { type Members, startMembers } from '../../src/platform/member/members.ts';

/** `missing` is Java or the jar, which a user may lack. `broken` is a member that should have started. */
export interface SharedMember {
  address?: string;
  missing?: string;
  broken?: string;
}

declare module 'vitest' {
  interface ProvidedContext {
    sharedMemberUrl: string;
    /** For what several test files need, and only one should make. */
    runFolder: string;
  }
}

/** Starts one member for the whole run when the first test file asks for it, so that other runs need no JVM. */
export default async function setup(project: TestProject) {
  const abort = new AbortController();
  let members: Members | undefined;
  let shared: Promise<SharedMember> | undefined;

  async function start(): Promise<SharedMember> {
    if (process.env.DREY_TEST_HAZELCAST) return { address: process.env.DREY_TEST_HAZELCAST };
    try {
      await findJava();
      await findJar({ signal: abort.signal });
    } catch (error) {
      return { missing: messageOf(error) };
    }
    members = await startMembers({ port: 0, fastStart: true, defaults: true, signal: abort.signal });
    return { address: members.addresses[0] };
  }

  const server = createServer((_, response) => {
    shared ??= start().catch((error) => ({ broken: messageOf(error) }));
    void shared.then((member) => response.end(JSON.stringify(member)));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  project.provide('sharedMemberUrl', `http://127.0.0.1:${(server.address() as AddressInfo).port}`);
  const runFolder = mkdtempSync(join(tmpdir(), 'drey-run-'));
  project.provide('runFolder', runFolder);

  return async () => {
    rmSync(runFolder, { recursive: true, force: true });
    abort.abort();
    await shared;
    await members?.stop();
    server.close().closeAllConnections();
  };
}
