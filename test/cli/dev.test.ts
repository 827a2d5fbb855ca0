import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { blocksOf, runBlocksNeeding } from '../docs/blocks.ts';
import { checkedApi } from '../web/http/openapi-checker.ts';
import { drey, expectGone, expectRefusal, startDrey, TASKS_APP } from '../support/cli.ts';
import { folderWith } from '../support/folder.ts';
import { describeOnMember, memberAddress, uniqueName } from '../support/member.ts';

async function startDev(app: string, ...flags: string[]) {
  const env = { DREY_API_TOKEN: 'not-needed', DREY_TOPIC_NAME: uniqueName('dev') };
  const dev = startDrey(['dev', app, '--port', '0', '--workers', '1', ...flags], { env });
  const [, url] = /^Drey ready at (http:\/\/127\.0\.0\.1:\d+)\n$/.exec(await dev.printed('stdout', '\n'))!;
  return { ...dev, url: url! };
}

describeOnMember('drey dev', () => {
  it('serves the other commands over a member of its own, and Ctrl-C leaves nothing', async () => {
    const dev = await startDev(TASKS_APP);
    const { url } = dev;
    expect((await drey(['start', 'echo', '--input', '[1]', '--id', 'a b', '--url', url])).stdout).toBe('a b\n');
    expect(await drey(['status', 'a b', '--wait', '--url', url])).toMatchObject({ code: 0, stdout: '[1]\n' });
    expect((await drey(['list'], { env: { DREY_URL: url } })).stdout).toMatch(/a b +echo +COMPLETED/);
    expectRefusal(await drey(['start', 'ecko', '--url', url]), 2, /Unknown task "ecko"/);
    expectRefusal(await drey(['dev', TASKS_APP, '--port', new URL(url).port]), 2, /Port \d+ is in use/);

    const call = await checkedApi(url);
    const pids = dev.descendants();
    const names = execFileSync('ps', ['-o', 'pid=', '-o', 'comm=', '-p', pids.join()], { encoding: 'utf8' });
    const member = Number(/(\d+) .*java$/m.exec(names)![1]);
    process.kill(member, 'SIGSTOP');
    try {
      expect((await call('GET', '/health')).body).toMatchObject({ status: 503, code: 'UNAVAILABLE' });
    } finally {
      process.kill(member, 'SIGCONT');
    }

    dev.pressCtrlC();
    expect(await dev.ended).toMatchObject({ code: 0, stdout: `Drey ready at ${url}\n` });
    await expectGone(pids);
  });

  it("runs the manual's client, on a named cluster", async () => {
    const app = join(folderWith({ 'tasks.ts': blocksOf('docs/operate/http.md')[0]!.code }), 'tasks.ts');
    const dev = await startDev(app, '--hazelcast', memberAddress());
    await runBlocksNeeding('dev', { replace: { 'http://127.0.0.1:3000': dev.url } });
    dev.pressCtrlC();
    expect((await dev.ended).code).toBe(0);
  });
});

it('refuses a missing app before it starts a member', async () => {
  expectRefusal(await drey(['dev', 'absent.ts', '--port', '0']), 2, /absent\.ts does not exist/);
});
