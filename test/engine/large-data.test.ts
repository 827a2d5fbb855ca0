import {
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  rmSync,
  symlinkSync,
  unlinkSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { AlgorithmManager, type ManagerOptions } from 'drey';
import { runAlgorithm } from 'drey/testing';
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { startMembers, type Members } from '../../src/platform/member/members.ts';
import * as app from '../fixtures/apps/large-tasks.ts';
import { drey, startDrey } from '../support/cli.ts';
import { describeOnBothGrids, endOf } from '../support/engine.ts';
import { folderWith } from '../support/folder.ts';
import { describeOnMember, uniqueName } from '../support/member.ts';

const APP = fileURLToPath(new URL('../fixtures/apps/large-tasks.ts', import.meta.url));
const tasks = { ...app };
const MIB = 2 ** 20;

const filesIn = (folder: string) =>
  existsSync(folder)
    ? readdirSync(folder, { recursive: true, withFileTypes: true }).flatMap((entry) =>
        entry.isFile() ? join(entry.parentPath, entry.name) : [],
      )
    : [];
const dataIn = (folder: string) => filesIn(folder).filter((path) => /\/runs\/\w+\//.test(path));

async function open(options: ManagerOptions) {
  const manager = await AlgorithmManager.create({ app: APP, workers: 2, logLevel: 'error', ...options });
  onTestFinished(() => manager.close());
  return manager;
}

const solve = async (manager: AlgorithmManager, task) => endOf(await manager.solveAlgorithm(task));

async function outputsOf(algorithm) {
  const outputs = [];
  for await (const output of algorithm.outputs()) outputs.push(output);
  return outputs;
}

describeOnBothGrids('large-tasks.ts', (solveOn) => {
  it('carries bytes at their own size, up to the limit', async () => {
    const bytes = new Uint8Array(16 * MIB).fill(255);
    const { result } = await solveOn(app.echo(bytes));
    expect(Buffer.compare(result as Uint8Array, bytes)).toBe(0);
    const mixed = {
      a: new Float32Array(1000).fill(0.5),
      b: [new BigInt64Array([-1n]), new ArrayBuffer(5000)],
      c: '&1\t',
    };
    expect((await solveOn(app.echo(mixed))).result).toEqual(mixed);
  });

  it('fetches a shared value once in each process', async () => {
    const cells = (await solveOn(app.table({ count: 200, bytes: 20 * MIB }))).result as { isNew: boolean }[];
    expect(cells).toMatchObject(cells.map((_, n) => ({ cell: ((20 * MIB) / 8 - 1 - n) / 2, isFrozen: true })));
    expect([1, 2]).toContain(cells.filter(({ isNew }) => isNew).length);
  });

  it("refuses another algorithm's handle, and what is none", async () => {
    const { result: handle } = await solveOn(app.handleOf(1));
    expect((await solveOn(app.readHandle(handle))).errorTasks[0].message).toContain('from another algorithm');
    expect((await solveOn(app.readHandle({ shared: 'A/../../x' }))).errorTasks[0].message).toContain(
      'takes the handle',
    );
  });
});

it('shares and emits typed arrays in a test', async () => {
  expect((await runAlgorithm(app.table({ count: 1, bytes: 8 * MIB }))).result).toMatchObject([{ cell: (MIB - 1) / 2 }]);
  expect((await runAlgorithm(app.emit({ count: 2, bytes: 8000 }))).outputs).toEqual([new Float64Array(1000), 1]);
});

describe('embedded', () => {
  it('keeps large data in a temporary folder, which goes with the command', async () => {
    const TMPDIR = folderWith();
    const { stdout } = await drey(['run', APP, 'values', '--input', '{"count":5,"bytes":1000000}'], {
      env: { TMPDIR },
    });
    expect([stdout, readdirSync(TMPDIR).filter((name) => name.includes('scratch'))]).toEqual(['5000000\n', []]);
  });

  it('touches storage only to start and end a small algorithm', async () => {
    const storage = folderWith();
    const manager = await open({ storage });
    const watched = join(storage, 'topic-drey', 'runs');
    rmSync(watched, { recursive: true });
    writeFileSync(watched, 'No blob can be written below a file.');
    expect((await solve(manager, app.values({ count: 2000, bytes: 10 }))).result).toBe(20_000);
    expect((await solve(manager, app.few())).result).toHaveLength(2);
  });

  it('fails an algorithm with the cause when its storage fails, and goes on from there on a retry', async () => {
    const folder = folderWith({ file: '' });
    const [storage, real] = [join(folder, 'storage'), join(folder, 'real')];
    const point = (target: string) => (rmSync(storage, { force: true }), symlinkSync(target, storage));
    mkdirSync(real);
    point(real);
    const manager = await open({ storage });
    const algorithm = await manager.solveAlgorithm(app.values({ count: 4, bytes: MIB }).setDelay(1000));
    point(join(folder, 'file'));
    await expect(algorithm.result()).rejects.toThrow(/ended FAILED.*The storage .* cannot be used \(ENOTDIR/);
    await expect(manager.solveAlgorithm(app.echo(1))).rejects.toMatchObject({ code: 'STORAGE_FAILED' });
    point(real);
    await algorithm.retry();
    expect(await algorithm.result()).toBe(4 * MIB);
  });

  it('fails an algorithm whose stored value is gone or cut short, and runs no fallback', async () => {
    const storage = folderWith();
    const manager = await open({ storage });
    for (const [harm, words] of [
      [unlinkSync, 'missing from'],
      [(path) => writeFileSync(path, '"x"'), 'cut short in'],
    ] as const) {
      const algorithm = await manager.solveAlgorithm(app.guarded('x'.repeat(MIB)).setDelay(1000));
      dataIn(storage)
        .filter((path) => path.includes(algorithm.id))
        .forEach((path) => harm(path));
      await expect(algorithm.result()).rejects.toThrow(`${words} the storage ${storage}`);
      expect((await algorithm.state()).errorTasks).toMatchObject([{ attempts: 1 }]);
    }
  });

  it("leaves another manager's running algorithm alone", async () => {
    const storage = folderWith();
    const [own, other] = [await open({ storage }), await open({ storage })];
    const file = join(storage, 'gate');
    const algorithm = await own.solveAlgorithm(app.held({ file, ballast: new Uint8Array(MIB) }));
    await expect.poll(() => dataIn(storage)).toHaveLength(2);
    expect((await (await other.getAlgorithm(algorithm.id))!.state()).status).toBe('FAILED');
    await solve(other, app.echo(1));
    expect(dataIn(storage)).toHaveLength(2);
    writeFileSync(file, '');
    expect(await algorithm.result()).toBe(MIB);
  });

  it.each([
    [() => join(folderWith({ file: '' }), 'file', 'below'), /cannot be used \(ENOTDIR/],
    [() => '~/data', /storage.*a folder, or s3:/],
    [() => 'gs://bucket', /storage.*a folder, or s3:/],
  ])('refuses storage that cannot be used', async (storage, message) => {
    await expect(AlgorithmManager.create({ app: APP, storage: storage() })).rejects.toThrow(message);
  });
});

describeOnMember('on a member with 128 MB of heap', () => {
  const start = (port: number) => startMembers({ port, heapMb: 128, fastStart: true });
  let members: Members;
  let root: string;
  const target = () => ({ hazelcast: members.addresses[0], topic: { name: uniqueName('large') } });
  const LARGE = [
    ['inputs', { count: 150, bytes: MIB }],
    ['values', { count: 150, bytes: MIB }],
    ['values', { count: 5000, bytes: 30_000 }],
    ['shuffle', { count: 75_000, bytes: 2000 }],
  ] as const;
  beforeAll(async () => {
    root = mkdtempSync(join(tmpdir(), 'drey-large-'));
    members = await start(0);
  });
  afterAll(async () => {
    await members?.stop();
    rmSync(root, { recursive: true, force: true });
  });

  it('is exact on more data than that with storage, and frees it', async () => {
    const storage = join(root, 'exact');
    const manager = await open({ ...target(), storage });
    for (const [name, size] of LARGE) {
      const { result, tasksCompleted, errorTasks } = await solve(manager, tasks[name](size));
      expect([errorTasks, [result].flat()]).toEqual([[], [size.count * size.bytes]]);
      if (name === 'shuffle') expect(tasksCompleted).toBeGreaterThan(8 + 24);
    }
    await expect.poll(() => dataIn(storage)).toEqual([]);
  });

  it('fails each of those alone without storage, and a neighbour completes', async () => {
    const manager = await open(target());
    const file = join(root, 'released');
    const neighbour = await manager.solveAlgorithm(app.held({ file, ballast: new Uint8Array(MIB) }));
    for (const [name, size] of [
      ...LARGE,
      ['table', { count: 1, bytes: 150 * MIB }],
      ['fill', { count: 300, bytes: 500_000 }],
    ] as const) {
      const { status, errorTasks } = await solve(manager, tasks[name](size));
      expect([name, status, errorTasks[0]?.message]).toEqual([
        name,
        'FAILED',
        expect.stringMatching(/fill the heap.* storage/),
      ]);
    }
    expect((await solve(manager, app.fill({ count: 200, bytes: 500_000, keys: 3 }))).result).toBe(3);
    expect((await solve(manager, app.flood({ count: 300, bytes: 500_000, maps: 1 }))).status).toBe('FAILED');
    expect((await solve(manager, app.flood({ count: 8, bytes: MIB, maps: 14 }))).errorTasks).toEqual([]);
    expect((await solve(manager, app.waiters(150_000))).errorTasks[0].message).toMatch(
      /poller's memory.*waiting joins/,
    );
    writeFileSync(file, '');
    expect(await neighbour.result()).toBe(MIB);
  });

  it('says when workers disagree about storage', async () => {
    const { hazelcast, topic } = target();
    const env = (name: string) => ({
      DREY_HAZELCAST: hazelcast,
      DREY_TOPIC_NAME: topic.name,
      DREY_STORAGE: join(root, name),
    });
    const workers = ['one', 'other'].map((name) => startDrey(['worker', APP, '--workers', '1'], { env: env(name) }));
    for (const worker of workers) await worker.printed('stderr', 'Workers disagree about storage');
    expect(await drey(['doctor'], { env: env('one') })).toMatchObject({
      code: 1,
      stdout: expect.stringContaining('disagree about storage'),
    });
  });

  it('keeps results through the loss of all members, and runs again what was running', async () => {
    const options = { ...target(), storage: join(root, 'archive') };
    const manager = await open(options);
    const file = join(root, 'gate');
    const done = await manager.solveAlgorithm(app.emit({ count: 4, bytes: 8000 }), { id: 'done' });
    const [result, outputs] = [await done.result(), await outputsOf(done)];
    const running = await manager.solveAlgorithm(app.held({ file, ballast: new Uint8Array(MIB) }), { id: 'running' });
    await expect.poll(async () => (await running.state()).tasksRunning).toBe(1);
    await members.stop();
    members = await start(Number(options.hazelcast.split(':')[1]));

    const client = await open({ ...options, app: undefined });
    const [first, second] = (await client.getAllAlgorithms()).reverse();
    expect([first.id, await first.result(), await outputsOf(first)]).toEqual(['done', result, outputs]);
    await expect(client.solveAlgorithm(app.echo(1), { id: 'done' })).rejects.toMatchObject({ code: 'CONFLICT' });
    await expect(running.result()).rejects.toThrow(/ended FAILED.*Hazelcast lost data/);
    writeFileSync(file, '');
    await second.retry();
    expect(await second.result()).toBe(MIB);
    await expect.poll(() => dataIn(options.storage)).toEqual([]);
  });

  it('frees a failed algorithm on discard, and the archive after retention', async () => {
    const storage = join(root, 'retention');
    const manager = await open({ ...target(), storage, retentionMs: 4000 });
    const failed = await manager.solveAlgorithm(
      app.held({ file: join(root, 'never'), ballast: new Uint8Array(MIB) }).setMaxDuration(300),
    );
    expect((await endOf(failed)).status).toBe('TIMEOUT');
    expect(dataIn(storage)).toHaveLength(2);
    expect((await failed.discard()).status).toBe('TIMEOUT');
    expect(dataIn(storage)).toEqual([]);
    await expect.poll(() => filesIn(storage)).toEqual([]);
  });
});
