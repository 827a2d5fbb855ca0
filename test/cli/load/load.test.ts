import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { resolveConfig } from '../../../src/platform/config/config.ts';
import { listStructures } from '../../../src/cli/doctor/inventory.ts';
import { connectHazelcast } from '../../../src/grid/hazelcast/hazelcast-grid.ts';
import { createEnvironment, createLogger } from '../../../src/platform/host/environment.ts';
import { readPlan } from '../../../src/cli/load/plan.ts';
import { drive } from '../../../src/cli/load/runner.ts';
import { structureRun } from '../../../src/cli/load/structure-runs.ts';
import { taskRun } from '../../../src/cli/load/task-run.ts';
import { expectRefusal, startDrey } from '../../support/cli.ts';
import { folderWith } from '../../support/folder.ts';
import { describeOnMember, memberAddress, uniqueName } from '../../support/member.ts';

describeOnMember('drey load', () => {
  const environment = createEnvironment(createLogger('silent'));
  let grid;
  beforeAll(async () => {
    grid = await connectHazelcast({ config: { network: { clusterMembers: [memberAddress()] } } });
  });
  afterAll(() => grid?.close());

  /** A small load, with these settings for each runner that is named. The others are off. */
  function prepare(settings: Record<string, object>) {
    const prefix = `${uniqueName('load')}-`;
    const sections = ['map', 'queue', 'topic', 'task'].map((name) => [
      name,
      { enabled: name in settings, prefix, entries: 20, runs: 2, ...settings[name] },
    ]);
    const file = join(folderWith({ 'load.yaml': JSON.stringify(Object.fromEntries(sections)) }), 'load.yaml');
    return {
      prefix,
      file,
      start: (...flags: string[]) =>
        startDrey(['load', file, '--json', '--hazelcast', memberAddress(), ...flags], {
          env: { DREY_WORKERS: '1', DREY_LOG_LEVEL: 'info' },
        }),
      held: async () =>
        (await listStructures(grid, environment.clock)).map(({ name }) => name).filter((name) => name.includes(prefix)),
    };
  }

  test('runs all four runners, logs JSON and leaves nothing', async () => {
    const shared = { appendIndex: false, appendClientId: false, batchSize: 7 };
    const { start, held } = prepare({ map: shared, queue: shared, topic: shared, task: {} });
    const { code, stdout, stderr } = await start().ended;
    expect({ code, ...JSON.parse(stdout) }).toMatchObject({
      code: 0,
      runners: Array(4).fill({ entries: 80, errors: 0 }),
    });
    expect(
      new Set(
        stderr
          .trim()
          .split('\n')
          .map((line) => JSON.parse(line).level),
      ),
    ).toEqual(new Set(['info']));
    expect(await held()).toEqual([]);
  });

  test('serves its health, and tidies up on Ctrl-C', async () => {
    const endless = { runs: 1000, sleeps: { betweenRuns: { durationMs: 200, random: true } } };
    const { start, held } = prepare({ map: endless, task: endless });
    const load = start('--port', '0');
    const [url] = /http:[^"]+/.exec(await load.printed('stderr', '"runner":"task"'))!;
    for (const path of ['liveness', 'readiness']) expect((await fetch(`${url}/${path}`)).status).toBe(200);
    expect(await held()).not.toEqual([]);
    load.pressCtrlC();
    expect((await load.ended).code).toBe(130);
    expect(await held()).toEqual([]);
  });

  test('fails on a missed threshold', async () => {
    const { code, stdout } = await prepare({
      queue: { thresholds: { p99MsMax: 0.0001, entriesPerSecondMin: 1e12 } },
    }).start().ended;
    expect([code, JSON.parse(stdout).runners[0].faults.length]).toEqual([1, 2]);
  });

  test('leaves alone a structure that it did not make', async () => {
    const { prefix, start, held } = prepare({ map: { appendClientId: false } });
    const name = `${prefix}map-1`;
    await grid.map(name).set('1.0', 'mine');
    expectRefusal(await start().ended, 2, /exists already/);
    expect([await held(), await grid.map(name).entries()]).toEqual([[name], [['1.0', 'mine']]]);
    await grid.destroy('map', name);
  });

  test('counts what comes back wrong', async () => {
    const one = { structures: 1, runs: 1 };
    const { file, held } = prepare({ map: one, queue: one, topic: one, task: one });
    const spoil = (items: string[]) => items.with(3, 'spoilt');
    const faulty = {
      map: (name) => ({
        ...grid.map(name),
        set: (key, value) => grid.map(name).set(key, key === '0.3' ? 'stale' : value),
      }),
      queue: (name) => ({ ...grid.queue(name), addAll: (items) => grid.queue(name).addAll(spoil(items)) }),
      topic: (name) => ({ ...grid.topic(name), append: (items) => grid.topic(name).append(spoil(items)) }),
    };
    const liar = { start: async () => ({ state: { status: 'COMPLETED', result: 'wrong', tasksCompleted: 22 } }) };
    const stage = {
      grid: faulty,
      config: await resolveConfig({}, {}),
      environment,
      clientId: 'c',
      stop: new AbortController().signal,
    };
    for (const plan of (await readPlan(file)).runners) {
      const run = plan.runner === 'task' ? taskRun(stage, plan, liar) : structureRun(stage, plan);
      expect(await drive(stage, plan, run)).toMatchObject({ errors: 1, faults: [expect.stringContaining('wrong')] });
    }
    for (const name of await held()) await grid.destroy(name.split('-').at(-3), name);
  });
});
