import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { drey, expectRefusal, startDrey } from '../support/cli.ts';
import { folderWith } from '../support/folder.ts';
import { describeOnMember, memberAddress, uniqueName } from '../support/member.ts';

const APP = fileURLToPath(new URL('../fixtures/apps/emitting-tasks.ts', import.meta.url));

test('run prints outputs before the result, counts what was recovered, and runs onEnd', async () => {
  const flags = ['--outputs', '--on-end', 'ended', '--delay-ms', '1'];
  const { code, stdout, stderr } = await drey(['run', APP, 'words', '--input', '["a","odd"]', ...flags]);
  expect([code, stdout]).toEqual([0, '{"text":"a"}\nnull\n']);
  expect(stderr).toContain('1 recovered');
  expect(stderr).toContain('It is COMPLETED');
});

test("a failure is printed with its input and its attempt's log", async () => {
  const { code, stderr } = await drey(['run', APP, 'words', '--input', '["bad"]']);
  expect(code).toBe(1);
  expect(stderr).toMatch(/Cannot read bad[^]*\n {2}Input: "bad"\n {2}Log: info Giving up on bad\n/);
});

test('run says that an onEnd task failed', async () => {
  const { code, stderr } = await drey(['run', APP, 'words', '--input', '[]', '--on-end', 'words']);
  expect(code).toBe(0);
  expect(stderr).toMatch(/An onEnd task failed.*not iterable/);
});

describeOnMember('inspect and outputs', () => {
  test('show a running algorithm, and follow it to its end', async () => {
    const folder = folderWith({ 'drey.yaml': `topic: { name: ${uniqueName('inspect')} }\nworkers: 2` });
    const target = ['--config', `${folder}/drey.yaml`, '--hazelcast', memberAddress()];
    const call = (...args: string[]) => drey([...args, ...target]);
    await startDrey(['worker', APP, ...target]).printed('stdout', 'ready');
    await call('start', 'words', '--input', '["a","odd","b\\n","hang"]', '--id', 'words');
    const following = startDrey(['outputs', 'words', ...target]);
    await following.printed('stdout', '{"text":"b\\n"}');
    await expect
      .poll(async () => (await call('inspect', 'words')).stdout)
      .toMatch(/^STARTED[^]*\nword +\S+ +1 +[\d.]+ s +"hang"\n[^]*"odd" +Cannot read odd[^]*the last 2 of 2\n/);
    expect(JSON.parse((await call('inspect', 'words', '--json')).stdout).running).toMatchObject([{ input: '"hang"' }]);

    await call('stop', 'words');
    const { code, stdout } = await following.ended;
    expect([code, stdout.split('\n').sort()]).toEqual([0, ['', '{"text":"a"}', '{"text":"b\\n"}']]);
    expectRefusal(await call('outputs', 'absent'), 2, /absent/);
    expectRefusal(await call('start', 'words', '--on-end', 'absent'), 2, /absent/);
  });
});
