import { fileURLToPath } from 'node:url';
import { expect, it } from 'vitest';
import { startProgram } from '../support/cli.ts';
import { describeOnMember } from '../support/member.ts';

const RUN = fileURLToPath(new URL('../../chaos/run.mjs', import.meta.url));

describeOnMember('the chaos run', () => {
  it('is exact when the member that owns the ring is killed in mid-run', async () => {
    const { code, stdout, stderr } = await startProgram(process.execPath, [RUN, '--faults', 'kill-owner']).ended;
    expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
    expect(JSON.parse(stdout.split('\n')[0]!)).toMatchObject({ fault: 'kill-owner', outcome: 'exact' });
  });
});
