// The real handlers, each environment a process, on a real member. Three of the four workers have no open request.
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { expect, test, type TestContext } from 'vitest';
import { startLambda } from '../../../chaos/lambda.mjs';
import { rootLine } from '../../../src/core/protocol/run.ts';
import { THRESHOLDS } from '../../../src/core/thresholds.ts';
import { DEPLOYED } from '../../../src/hosts/lambda/handler.ts';
import { AlgorithmManager } from '../../../src/index.ts';
import * as tasks from '../../fixtures/apps/lambda-tasks.ts';
import { endOf } from '../../support/engine.ts';
import { folderWith } from '../../support/folder.ts';
import { describeOnMember, memberAddress, uniqueName } from '../../support/member.ts';
import { expectWholeChain, gate } from '../localstack/runs.ts';

const app = fileURLToPath(new URL('../../fixtures/apps/lambda-tasks.ts', import.meta.url));
const PATIENT = { timeout: 60_000 };

async function deploy({ onTestFinished }: TestContext) {
  const name = uniqueName('stay');
  const lambda = await startLambda({
    folder: folderWith(),
    app,
    network: { clusterMembers: [memberAddress()] },
    topic: name,
  });
  const manager = await AlgorithmManager.create({ hazelcast: memberAddress(), topic: { name } });
  onTestFinished(() => Promise.all([lambda.stop(), manager.close()]).then(() => {}));
  return { lambda, manager };
}

describeOnMember('workers that stay', () => {
  test('take a chain without an invoke for each hop, and leave when it ends', async (context) => {
    const { lambda, manager } = await deploy(context);
    expect(await endOf(await manager.solveAlgorithm(tasks.hop({ left: 300 })))).toMatchObject({ tasksCompleted: 301 });
    expect(lambda.invocations.worker).toBeLessThan(20);
    await expect.poll(() => [...lambda.busy('worker'), ...lambda.busy('poller')].length, PATIENT).toBe(0);
  });

  test('are not given up while a task blocks them, but are when they freeze or die', async (context) => {
    const { lambda, manager } = await deploy(context);
    const { dir, open, notes } = gate();
    const algorithm = await manager.solveAlgorithm(tasks.blockers(dir));
    await expect.poll(() => notes().length, PATIENT).toBe(4);
    await sleep(THRESHOLDS.acceptMs + THRESHOLDS.startMs + THRESHOLDS.silenceMs + 2000);
    expect(notes()).toHaveLength(4);

    // The first has the one open request.
    const [frozen, , , killed] = lambda.busy('worker');
    lambda.signal([frozen], 'SIGSTOP');
    lambda.signal([killed], 'SIGKILL');
    open();
    const { status, result } = await endOf(algorithm);
    expect([status, notes().length]).toEqual(['COMPLETED', 6]);
    expect(result).not.toContain(frozen.child.pid);
    expect(result).not.toContain(killed.child.pid);
  }, 120_000);

  test('blame a crash on its task alone', async (context) => {
    const { manager } = await deploy(context);
    expect(await endOf(await manager.solveAlgorithm(tasks.crowd(9)))).toMatchObject({
      status: 'FAILED',
      errorTasks: [{ name: 'exits', attempts: 2, message: expect.stringContaining('exit status 7') }],
    });
  }, 120_000);

  test('run nothing for a poller of format 1, which could not read their commits', async (context) => {
    const { lambda } = await deploy(context);
    const { dir, notes } = gate();
    const parts = [{ chunk: 'c', from: 0, to: 1, lines: rootLine('run', JSON.stringify({ dir, link: 0 })) }];
    const kind = { name: 'chain', retries: 0, perWorker: 1 };
    const batch = {
      invocation: 'i',
      run: 'run',
      epoch: 0,
      algorithmId: 'a',
      shard: 0,
      kind,
      lanes: 1,
      sliceMs: 500,
      parts,
    };
    expect(await lambda.invoke('worker', batch)).toEqual({ payload: {} });
    expect(notes()).toEqual([]);
    await lambda.invoke('worker', { ...batch, stay: {} });
    expect(notes()).toEqual(['0']);
  });

  test('take no batch after a deploy', async (context) => {
    const { lambda, manager } = await deploy(context);
    const { dir, open, notes } = gate();
    const algorithm = await manager.solveAlgorithm(tasks.chain({ dir, link: 0 }));
    await expect.poll(() => notes().length, PATIENT).toBeGreaterThan(2);
    const before = lambda.invocations.worker;
    await lambda.invoke('terminator', { [DEPLOYED]: true });
    const links = notes().length;
    await expect.poll(() => notes().length, PATIENT).toBeGreaterThan(links + 2);
    expect(lambda.invocations.worker).toBeGreaterThan(before);
    open();
    expectWholeChain(await endOf(algorithm), notes());
  });
});
