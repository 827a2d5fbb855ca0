import { defineTask } from 'drey';
import { describe, expect, test } from 'vitest';
import { judgeMembers, judgeRing, judgeWorkers } from '../../../src/cli/doctor/findings.ts';
import { listStructures } from '../../../src/cli/doctor/inventory.ts';
import { drey } from '../../support/cli.ts';
import { completed, endOf, latch, openRig } from '../../support/engine.ts';
import { describeOnMember, memberAddress } from '../../support/member.ts';

const statuses = (findings) => Object.fromEntries(findings.map(({ check, status }) => [check, status]));

async function doctor(env: Record<string, string>) {
  const { code, stdout } = await drey(['doctor', '--json', '--hazelcast', memberAddress()], { env });
  return { code, ...statuses(JSON.parse(stdout).findings) };
}

describe('a verdict', () => {
  const member = (minor: number, liteMember = false) => ({ version: { major: 5, minor, patch: 0 }, liteMember });
  test.each([
    [[member(7), member(7), member(7)], { version: 'ok', members: 'ok' }],
    [[member(7), member(7), member(8, true)], { version: 'warning', members: 'warning' }],
    [[member(3, true)], { version: 'warning', members: 'problem' }],
  ])('on members: %#', (members, expected) => expect(statuses(judgeMembers(members))).toEqual(expected));

  test('on a number of workers names what they need', () => {
    const sized = (attributes) => [{ ...member(7), attributes: new Map(Object.entries(attributes)) }];
    expect(judgeWorkers(800, 1, 10_000, sized({ 'drey.heapMb': '1100' })).status).toBe('ok');
    expect(judgeWorkers(10_000, 1, 10_000, sized({ 'drey.heapMb': '8000' })).advice).toMatch(
      /only 833 busy.*capacity to 120000.*7813 MiB.*send\.buffer\.size.* to 64/,
    );
    const ready = sized({ 'drey.heapMb': '8000', 'drey.clientBufferKb': '64' });
    expect(judgeWorkers(10_000, 1, 120_000, ready).status).toBe('ok');
    expect(judgeWorkers(10_000, 2, 120_000, ready).advice).toMatch(/15625 MiB/);
  });

  test('on a bad ring names the settings to change', () => {
    const findings = judgeRing({ topic: 'a', capacity: 50, hasTimeToLive: true, readsBack: false, latencyMs: 80 });
    expect(statuses(findings)).toEqual({
      capacity: 'warning',
      'time-to-live': 'problem',
      write: 'problem',
      latency: 'warning',
    });
    expect(JSON.stringify(findings)).toMatch(/ringbuffer\.a\.capacity.*ringbuffer\.a\.time-to-live-seconds/);
  });
});

describeOnMember('drey doctor', () => {
  test('passes a lone member with a warning, and leaves nothing', async (context) => {
    const { grid, settings, environment } = (
      await openRig(context, { idle: defineTask({ name: 'idle', process() {} }) })
    ).store;
    const found = await doctor({ DREY_TOPIC_NAME: `${settings.topic.name}-unused`, DREY_WORKERS: '5000' });
    expect(found).toMatchObject({
      code: 0,
      members: 'warning',
      capacity: 'ok',
      workers: 'warning',
      'time-to-live': 'ok',
      write: 'ok',
      poller: 'ok',
    });
    const held = await listStructures(grid, environment.clock);
    expect(held.filter(({ name }) => name.includes(`${settings.topic.name}-unused`))).toEqual([]);
  });

  test('finds work that has no poller, and disturbs none that has', async (context) => {
    const released = latch();
    const hold = defineTask({ name: 'hold', process: () => released.opened.then(() => 1) });
    const rig = await openRig(context, { hold });
    const env = { DREY_TOPIC_NAME: rig.store.settings.topic.name };
    const algorithm = await rig.start(hold());
    expect(await doctor(env)).toMatchObject({ code: 1, poller: 'problem' });
    await rig.addPoller();
    expect(await doctor(env)).toMatchObject({ code: 0, poller: 'ok' });
    released.open();
    expect(await endOf(algorithm)).toMatchObject(completed(1, 1));
  });

  test('fails on a cluster that turns it away', async () => {
    expect(await doctor({ DREY_HAZELCAST_CLUSTER_NAME: 'other' })).toEqual({ code: 1, reach: 'problem' });
  });
});
