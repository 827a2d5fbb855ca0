import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { AlgorithmManager, defineTask } from 'drey';
import { tmpdir } from 'node:os';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { workerFlags } from '../../src/hosts/local/worker-process.ts';
import { CLI, drey, expectGone, startDrey, startProgram } from '../support/cli.ts';
import { endOf } from '../support/engine.ts';
import { folderWith } from '../support/folder.ts';
import { PORTABLE_APP, PORTABLE_VALUE } from '../support/portable-app.ts';

const PRELUDE = `import { defineTask } from 'drey'; import * as fs from 'node:fs'; import { spawn } from 'node:child_process';
  import { setTimeout as sleep } from 'node:timers/promises';
  const here = (name) => new URL(name, import.meta.url);
  const until = async (name) => { while (!fs.existsSync(here(name))) await sleep(10); };`;

function appOf(tasks: Record<string, string>, more = '') {
  const defined = Object.entries(tasks).map(
    ([name, body]) => `export const ${name} = defineTask({ name: '${name}', retries: 0, ${body} });`,
  );
  const folder = folderWith({ 'app.mjs': [PRELUDE, more, ...defined].join('\n') });
  return { folder, app: join(folder, 'app.mjs') };
}

async function open(tasks, { more = '', workers = 1, temporary = tmpdir() } = {}) {
  const { folder, app } = appOf(tasks, more);
  vi.stubEnv('TMPDIR', temporary);
  onTestFinished(() => vi.unstubAllEnvs());
  const manager = await AlgorithmManager.create({ app, workers, logLevel: 'silent' });
  onTestFinished(() => manager.close());
  const start = (name, input) => manager.solveAlgorithm(defineTask({ name, process() {} })(input));
  const read = (name) => readFileSync(join(folder, name), 'utf8');
  return { manager, folder, start, read, solve: async (name, input) => endOf(await start(name, input)) };
}

it('one app gives the same value under plain Node, drey/testing and a pool', async () => {
  const folder = folderWith(PORTABLE_APP);
  mkdirSync(join(folder, 'node_modules'));
  symlinkSync(resolve('.'), join(folder, 'node_modules/drey'));
  const inNode = (expression) => {
    const script = `import * as app from './portable/index.mjs'; import { runAlgorithm } from 'drey/testing';
      console.log(JSON.stringify(await ${expression}))`;
    return JSON.parse(execFileSync(process.execPath, ['--input-type=module', '-e', script], { cwd: folder }));
  };
  expect(inNode('(0, app.process)()')).toEqual(PORTABLE_VALUE);
  expect(inNode('runAlgorithm(app.probe())').result).toEqual(PORTABLE_VALUE);
  const { stdout } = await drey(['run', join(folder, 'portable/index.mjs'), 'probe', '--json']);
  expect(JSON.parse(stdout).result).toEqual(PORTABLE_VALUE);
});

describe('what one task does to its process', () => {
  const bystander = `async process(_, ctx) { fs.writeFileSync(here('started'), ''); await until('done'); await sleep(50); return ctx.attempt; }`;
  const later = (action) =>
    `process() { void until('started').then(() => { fs.writeFileSync(here('done'), ''); ${action} }); }`;

  it.for([
    ['a rejection', 'throw new Error("left behind")'],
    ['an exception', 'setTimeout(() => { throw new Error("left behind"); })'],
  ])('costs a bystander nothing, and is logged with its stack: %s', async ([, action]) => {
    const both = `async process(_, ctx) { return ctx.join([leaky()], next); }`;
    const { app } = appOf({ leaky: later(action), next: bystander, both });
    const { stdout, stderr } = await drey(['run', app, 'both', '--workers', '1']);
    expect(stdout.trim()).toBe('1');
    expect(stderr).toMatch(/"task":"leaky".*"stack":"Error: left behind\\n +at .*app\.mjs:\d+/);
  });

  it('costs a bystander no retry, though it exits later', async () => {
    const { solve } = await open({ leaky: later('process.exit(3)'), bystander });
    await solve('leaky');
    expect(await solve('bystander')).toMatchObject({ status: 'COMPLETED' });
  });

  it('does not leave a task waiting for a callback that threw in the timer of an earlier one', async () => {
    const more = `const jobs = []; let timer;
      const queue = (job) => { jobs.push(job); timer ??= setInterval(() => jobs.shift()?.(), 5); };`;
    const first = 'process: () => new Promise((done) => queue(done))';
    const second = 'process: () => new Promise(() => queue(() => { throw new Error("in a callback"); }))';
    const { solve } = await open({ first, second }, { more });
    await solve('first');
    expect((await solve('second')).errorTasks).toMatchObject([{ name: 'second', message: 'in a callback' }]);
  });

  it('costs a bystander nothing, though it deletes its working directory', async () => {
    const tidy = `process() { fs.mkdirSync(here('gone')); process.chdir(here('gone').pathname); fs.rmdirSync(here('gone')); }`;
    const { solve } = await open({ tidy, next: 'process: () => process.cwd()' });
    await solve('tidy');
    expect((await solve('next')).result).toBe(process.cwd());
  });

  it('is not blamed on a parent that ran it inline', async () => {
    const { solve } = await open({
      leaf: 'pure: true, process: (n) => (n < 0 ? process.exit(1) : n), fallback: () => 0',
      sum: 'pure: true, process: (all) => all.reduce((a, b) => a + b)',
      parent: 'pure: true, process: (all, ctx) => ctx.join(all.map((n) => leaf(n)), sum), fallback: () => -1',
    });
    expect((await solve('parent', Array(2000).fill(1))).result).toBe(2000);
    expect(await solve('parent', [1, -1, 1])).toMatchObject({ result: 2, tasksRecovered: 1 });
  });

  it('fails the task itself, if it is still running', async () => {
    const { solve } = await open({
      hangs: `process: () => new Promise(() => setTimeout(() => { throw new Error('in a callback'); }))`,
    });
    const { errorTasks } = await solve('hangs');
    expect(errorTasks).toMatchObject([{ message: 'in a callback', stack: expect.stringContaining('app.mjs') }]);
  });

  it("does not move another algorithm's working directory, nor reach the parent", async () => {
    const { solve } = await open({
      moves: `process() { process.chdir('/'); process.send?.(null); }`,
      looks: `process: () => process.cwd()`,
    });
    await solve('moves');
    expect((await solve('looks')).result).toBe(process.cwd());
  });
});

it("an error keeps its causes and properties, and loses the engine's frames and its secrets", async () => {
  const { solve } = await open({
    fails: `process() {
      const cause = Object.assign(new Error('connect ECONNREFUSED'), { code: 'ECONNREFUSED' });
      throw Object.assign(new TypeError('fetch failed', { cause }), { headers: { Authorization: 'Bearer hush' } });
    }`,
  });
  const [{ message, stack }] = (await solve('fails')).errorTasks;
  expect(message).toBe('fetch failed: connect ECONNREFUSED');
  expect(stack).toContain("code: 'ECONNREFUSED'");
  expect(stack).not.toContain('hush');
  expect(stack.match(/^ +at .*/gm)).toEqual([expect.stringContaining('app.mjs'), expect.stringContaining('app.mjs')]);
});

it('a log whose reader has gone fails nothing', async () => {
  const { app, folder } = appOf({
    logs: `async process(_, ctx) {
      await until('closed');
      for (let i = 0; i < 5; i++, await sleep(5)) ctx.log('line'), console.log('line'), process.stderr.write('line');
      return 'whole';
    }`,
  });
  const { child, ended } = startDrey(['run', app, 'logs']);
  child.stderr.destroy();
  writeFileSync(join(folder, 'closed'), '');
  expect(await ended).toMatchObject({ code: 0, stdout: expect.stringContaining('whole') });
});

it('a new worker needs no temporary file, and runs the code that the first one did', async () => {
  const temporary = folderWith();
  const { solve, folder } = await open(
    { exits: 'process: () => process.exit(1)', one: 'process: () => 1' },
    { temporary },
  );
  rmSync(temporary, { recursive: true });
  writeFileSync(join(folder, 'app.mjs'), 'half saved (');
  expect(await solve('exits')).toMatchObject({ status: 'FAILED' });
  expect(await solve('one')).toMatchObject({ result: 1 });
});

it('an embedded manager runs onEnd before it closes', async () => {
  const report = `async process({ status }) { await sleep(200); fs.writeFileSync(here('told'), status); }`;
  const { manager, read } = await open({ work: 'process() {}', report });
  const [work, onEnd] = ['work', 'report'].map((name) => defineTask({ name, process() {} }));
  await (await manager.solveAlgorithm(work(), { onEnd })).result();
  await manager.close();
  expect(read('told')).toBe('COMPLETED');
});

describe('a process that cannot load the app', () => {
  it('leaves the work to another while it hangs, and is replaced', async () => {
    const more = `try { fs.writeFileSync(here('hung'), String(process.pid), { flag: 'wx' }); await new Promise(() => {}); } catch {}`;
    const { solve, read } = await open({ one: 'process: () => 1' }, { more, workers: 2 });
    for (let i = 0; i < 3; i++) expect(await solve('one')).toMatchObject({ result: 1 });
    await expect.poll(() => existsSync(`/proc/${read('hung')}`), { timeout: 100_000 }).toBe(false);
  });

  it('ends an algorithm with the cause, if none can', async () => {
    const more = `if (fs.existsSync(here('broken'))) throw new Error('the disk is gone');`;
    const breaks = `process() { fs.writeFileSync(here('broken'), ''); process.exit(1); }`;
    const { solve } = await open({ breaks, one: 'process: () => 1' }, { more });
    await solve('breaks');
    expect((await solve('one')).errorTasks).toMatchObject([{ message: expect.stringContaining('the disk is gone') }]);
  });
});

it('an input is checked while every worker is blocked', async () => {
  const input = `input: { '~standard': { validate: (n) => (n > 0 ? { value: n } : { issues: [{ message: 'too small' }] }) } }`;
  const { start, read } = await open({
    blocks: `process() { fs.writeFileSync(here('blocked'), 'yes'); for (;;); }`,
    picky: `${input}, process() {}`,
  });
  await start('blocks');
  await expect.poll(() => read('blocked')).toBe('yes');
  await expect(start('picky', 0)).rejects.toMatchObject({ code: 'INVALID_INPUT' });
});

it('a step of the wall clock does not count against a time limit', async () => {
  const { solve } = await open({
    steps: `maxDurationMs: 60_000, async process(_, ctx) {
      const { now } = Date;
      Date.now = () => now() + 120_000;
      await ctx.getAtomicLong('any').get();
      await sleep(1200);
      return 'in time';
    }`,
  });
  expect(await solve('steps')).toMatchObject({ status: 'COMPLETED', result: 'in time' });
});

it.for(['its time limit', 'terminate', 'close'])("a task's subprocess ends on %s", async (ending) => {
  const { start, read, manager } = await open({
    spawns: `${ending === 'its time limit' ? 'maxDurationMs: 1000,' : ''} process(_, ctx) {
      fs.writeFileSync(here('pid'), String(spawn('sleep', ['600']).pid));
      return sleep(600_000, null, { signal: ctx.signal });
    }`,
  });
  const algorithm = await start('spawns');
  await expect.poll(() => read('pid')).toMatch(/\d/);
  if (ending === 'terminate') await algorithm.terminate();
  if (ending === 'close') await manager.close();
  await expectGone([Number(read('pid'))]);
});

describe("Node's flags", () => {
  it('reach the workers, where running out of memory is named', async () => {
    const { app, folder } = appOf({
      grows: `process() { if (globalThis.preloaded) for (const all = []; ; ) all.push(Array(100_000).fill({})); }`,
    });
    writeFileSync(join(folder, 'preload.mjs'), 'globalThis.preloaded = true;');
    const flags = ['--max-old-space-size=64', '--import', join(folder, 'preload.mjs')];
    const { stdout } = await startProgram(process.execPath, [...flags, CLI, 'run', app, 'grows', '--json']).ended;
    expect(JSON.parse(stdout).errorTasks[0].message).toMatch(/out of memory.*--max-old-space-size/);
  });

  it('do not, if they say what the parent is to run', () => {
    const flags = ['--inspect=9229', '-r', 'x', '--input-type', 'module', '-e', 'code', '--stack-size=900', '--watch'];
    expect(workerFlags(flags)).toEqual(['-r', 'x', '--stack-size=900']);
  });
});
