import { once } from 'node:events';
import { type AddressInfo, createServer } from 'node:net';
import { text } from 'node:stream/consumers';
import { describe, expect, it, onTestFinished } from 'vitest';
import { connectHazelcast } from '../../src/grid/hazelcast/hazelcast-grid.ts';
import { startMembers } from '../../src/platform/member/members.ts';
import { runScript } from '../platform/member/script.ts';
import { describeOnMember } from '../support/member.ts';

async function ownMember(options = {}) {
  const members = await startMembers({ port: 0, fastStart: true, ...options });
  onTestFinished(() => members.stop());
  return members;
}

async function connect(clusterMembers: string[], callTimeoutMs?: number) {
  const grid = await connectHazelcast({
    config: { network: { clusterMembers } },
    connectTimeoutMs: 60_000,
    callTimeoutMs,
  });
  onTestFinished(() => grid.close());
  return grid;
}

describe('connectHazelcast', () => {
  it.each(['hangs up', 'stays silent'])('gives up on a server that %s, and lets the process end', async (manner) => {
    const server = createServer((socket) =>
      manner === 'hangs up' ? socket.destroy() : socket.on('error', () => {}).resume(),
    );
    await once(server.listen(0, '127.0.0.1'), 'listening');
    onTestFinished(() => void server.close());
    const address = `127.0.0.1:${(server.address() as AddressInfo).port}`;
    const child = runScript(`
      import { connectHazelcast } from './src/grid/hazelcast/hazelcast-grid.ts';
      await connectHazelcast({ config: { network: { clusterMembers: ['${address}'] } }, connectTimeoutMs: 500 })
        .catch((error) => console.log(error.code, error.message));`);
    const [output, [code]] = await Promise.all([text(child.stdout), once(child, 'exit')]);
    expect(output).toBe(
      `UNAVAILABLE No Hazelcast member answered at ${address} within 0.5 s. Start one with "drey member", or check --hazelcast.\n`,
    );
    expect(code).toBe(0);
  });

  it.each(['clusterNmae', 'nearCaches'])('refuses the setting %s by name', async (key) => {
    await expect(connectHazelcast({ config: { [key]: { default: {} } } })).rejects.toMatchObject({
      code: 'INVALID_CONFIG',
      message: expect.stringContaining(key),
    });
  });
});

describeOnMember('the Hazelcast grid under faults', () => {
  it('agrees on integrity between clients, and shows the loss of any one partition', async () => {
    const { addresses } = await ownMember();
    const [one, other] = [await connect(addresses), await connect(addresses)];
    const tokens = await Promise.all([one, other, one, other].map((grid) => grid.integrity()));
    expect(new Set(tokens).size).toBe(1);

    const canaries = one.map('drey:canaries');
    const keys = await canaries.keys();
    const partitions = (one.client as any).getPartitionService();
    expect(new Set(keys.map((key) => partitions.getPartitionId(key))).size).toBe(271);
    await canaries.delete(keys[100]!);
    const after = await one.integrity();
    expect(after).not.toBe(tokens[0]);
    expect(await other.integrity()).toBe(after);
  });

  it('fails calls in bounded time through a freeze and an outage, then carries on', async () => {
    const first = await ownMember();
    const patient = await connect(first.addresses);
    const [grid, leaver] = [await connect(first.addresses, 2000), await connect(first.addresses)];
    const token = await patient.integrity();
    await patient.topic('t').append(['old']);
    const waiting = grid.topic('t').read(1, 1, 10);

    process.kill(first.pids[0]!, 'SIGSTOP');
    await expect(grid.map('m').get('a')).rejects.toThrow('did not answer within 2 s');
    await first.stop();
    await expect(grid.map('m').set('refused', '1')).rejects.toMatchObject({ code: 'UNAVAILABLE' });
    await leaver.close();

    await ownMember({ port: Number(first.addresses[0]!.split(':')[1]) });
    await expect.poll(() => grid.map('m').size()).toBe(0);
    expect(await patient.integrity()).not.toBe(token);
    let page: unknown;
    void waiting.then((answer) => (page = answer));
    await expect.poll(async () => (await patient.topic('t').append(['new']), page)).toMatchObject({ items: ['new'] });
  });
});
