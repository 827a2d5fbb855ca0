import { expect, it } from 'vitest';
import { SharedPools } from '../../src/hosts/local/shared-pools.ts';

it('sends no more batches to a worker that has left, while it gives up on those that it had', async () => {
  const presence = { mailbox: 'peer', serial: 0, invocations: [], draining: false };
  let hosts = [{ id: 'peer', totalCores: 2, pool: presence }];
  const sent: string[] = [];
  const store = {
    settings: {},
    environment: { clock: { now: () => 0 } },
    hosts: { all: async () => hosts },
    mail: { address: 'holder', send: async (address: string) => void sent.push(address) },
  };
  const pools = new SharedPools(store as never, { free: () => 0, onFree() {} } as never);
  const ends: Promise<unknown>[] = [];
  pools.onFree(() => {
    while (pools.free() > 0 && ends.length < 100) ends.push(pools.invoke({ invocation: `i${ends.length}` } as never));
  });

  await pools.refresh();
  hosts = [];
  await pools.refresh();
  expect(sent).toEqual(['peer', 'peer']);
  expect(await Promise.all(ends)).toMatchObject([{ type: 'unknown' }, { type: 'unknown' }]);
});
