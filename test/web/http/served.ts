import { fileURLToPath } from 'node:url';
import { afterAll, beforeAll } from 'vitest';
import { serveOnLoopback } from '../../../src/web/http/server.ts';
import { AlgorithmManager } from '../../../src/index.ts';
import type { Service } from '../../../src/engine/service/service.ts';
import { memberAddress, uniqueName } from '../../support/member.ts';

/** For the length of a suite: the test app on the real member, with workers, and its API on loopback. */
export function servedApp(appUrl = new URL('app.ts', import.meta.url)) {
  const served = {} as { service: Service; url: string; connect: () => Promise<AlgorithmManager> };
  let close: (() => Promise<void>) | undefined;
  beforeAll(async () => {
    // Workers are processes, which need the compiled code.
    const { openService } = await import(new URL('../../../dist/hosts/library/open.js', import.meta.url).href);
    const app = fileURLToPath(appUrl);
    served.service = await openService({
      app,
      hazelcast: memberAddress(),
      workers: 2,
      topic: { name: uniqueName('http') },
    });
    const server = await serveOnLoopback(0, async () => served.service);
    served.url = server.url;
    served.connect = () => AlgorithmManager.create({ url: server.url });
    close = () => server.close();
  });
  afterAll(async () => {
    await close?.();
    await served.service?.close();
  });
  return served;
}

export const ODD_IDS = [
  'a b',
  '100%',
  '%2F',
  '%25',
  '%2e%2e',
  'a?b#c',
  'a+b&c=d;e',
  'é😀',
  '"<i>',
  '{id}',
  '...',
  ':id*',
];
