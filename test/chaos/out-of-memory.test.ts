import { fileURLToPath } from 'node:url';
import { AlgorithmManager } from 'drey';
import { expect, it, onTestFinished } from 'vitest';
import { startMembers } from '../../src/platform/member/members.ts';
import { hoard } from '../fixtures/apps/chaos-tasks.ts';
import { startDrey } from '../support/cli.ts';
import { describeOnMember } from '../support/member.ts';

const APP = fileURLToPath(new URL('../fixtures/apps/chaos-tasks.ts', import.meta.url));

describeOnMember('a cluster out of memory', () => {
  // One test for both, since each sits out the minute that a wait allows for an outage.
  it('fails the library and the command with a message that names memory', async () => {
    const notes: string[] = [];
    const members = await startMembers({ port: 0, fastStart: true, heapMb: 96, onStatus: (text) => notes.push(text) });
    onTestFinished(() => members.stop());
    const hazelcast = members.addresses[0]!;
    const manager = await AlgorithmManager.create({ hazelcast });
    onTestFinished(() => manager.close());

    // It waits for a worker, which the command brings.
    const algorithm = await manager.solveAlgorithm(hoard(500), { id: 'hoard' });
    const failure = algorithm.result().catch((error: unknown) => error);
    const command = startDrey(['run', APP, 'hoard', '--input', '500', '--id', 'hoard', '--hazelcast', hazelcast]);

    expect(await failure).toMatchObject({ code: 'UNAVAILABLE', message: expect.stringContaining('out of memory') });
    const { code, stdout, stderr } = await command.ended;
    expect({ code, stdout }).toEqual({ code: 1, stdout: '' });
    expect(stderr.trim().split('\n').at(-1)).toMatch(/^(A call to )?Hazelcast at .*out of memory\.$/);
    expect(stderr).not.toMatch(/^\s+at /m);
    expect(notes.at(-1)).toContain('it ran out of memory. Give it a larger heap.');
  });
});
