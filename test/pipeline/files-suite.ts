import { execFile } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { existsSync, readFileSync, renameSync } from 'node:fs';
import { join } from 'node:path';
import { buffer, text as textFrom } from 'node:stream/consumers';
import { promisify } from 'node:util';
import { unzipSync } from 'fflate';
import { describe, expect, inject, it, onTestFinished, vi } from 'vitest';
import { FatalError } from '../../src/core/errors.ts';
import { openStore } from '../../src/pipeline/files/open-store.ts';
import type { FileStore } from '../../src/pipeline/files/store.ts';
import { definePipeline, fromFiles, fromItems, toFiles } from '../../src/pipeline/index.ts';
import { PATIENCE } from '../../src/pipeline/patience.ts';
import { writeArtifact } from '../../src/hosts/serverless/artifact.ts';
import { runAlgorithm } from '../../src/hosts/testing/index.ts';
import { freePort } from '../support/cli.ts';
import { FAULTS, type FaultyProxy } from '../support/faulty-proxy.ts';
import { folderWith } from '../support/folder.ts';
import { mockServer } from '../support/http-mock.ts';
import { ROOT } from '../tasks/types/tsc.ts';
import { beImpatient, firstTries, patienceSuite, textOf } from './patience-suite.ts';

export const run = (build, options?) => runAlgorithm(definePipeline({ name: 'test', build })(), options);

export async function itemsOf(build, options?): Promise<any> {
  const state = await run(build, options);
  expect(state.errorTasks).toEqual([]);
  return state.result;
}

/** The message of a failure that was not retried. */
export async function refusalOf(build) {
  const { errorTasks } = await run(build);
  expect(errorTasks[0]).toMatchObject({ attempts: 1 });
  return errorTasks[0]!.message;
}

export async function put(store: FileStore, name: string, ...chunks: (string | Buffer)[]) {
  const writer = await store.write(name);
  for (const chunk of chunks) await writer.write(Buffer.from(chunk));
  await writer.close();
}

export const namesIn = async (store: FileStore, recursive = false) =>
  (await store.list(recursive)).map(({ name }) => name).sort();

/** What every store must do. `newRoot` gives the path of a folder that holds nothing. */
export function storeSuite(newRoot: () => string | Promise<string>) {
  const open = (path: string) => openStore(path, 'test');

  it('lists a folder, its tree or one file, and no neighbour', async () => {
    const root = `${await newRoot()}/in`;
    expect(await open(root).list(true)).toEqual([]);
    await put(open(root), 'a é+#%20.txt', 'abc');
    await put(open(root), 'empty');
    await put(open(`${root}/deep`), 'b', 'b');
    await put(open(`${root}-other`), 'c', 'c');
    expect(await namesIn(open(root))).toEqual(['a é+#%20.txt', 'empty']);
    expect(await namesIn(open(`${root}/`), true)).toEqual(['a é+#%20.txt', 'deep/b', 'empty']);
    expect(await itemsOf(() => fromFiles(root))).toEqual(['abc']);
    expect(await itemsOf(() => fromFiles(`${root}/deep/b`))).toEqual(['b']);
  });

  it('writes a large file in pieces, and reads ranges of it', async () => {
    const store = open(await newRoot());
    const chunks = Array.from({ length: 9 }, () => randomBytes(2 ** 20));
    const whole = Buffer.concat(chunks);
    await put(store, 'large', ...chunks);
    const [file] = await store.list(false);
    expect(file!.size).toBe(whole.length);
    for (const [from, to] of [
      [0, 1],
      [7, 200_000],
      [7 * 2 ** 20, whole.length],
    ] as const)
      expect((await buffer(store.read(file!, from, to))).equals(whole.subarray(from, to))).toBe(true);
  });

  it('refuses to read a file that has changed or gone since it was listed', async () => {
    const store = open(await newRoot());
    await put(store, 'a', 'old');
    const [file] = await store.list(false);
    await put(store, 'a', 'newer');
    await expect(buffer(store.read(file!, 0, 3))).rejects.toThrow('/a was changed or removed');
    await store.remove('a');
    await expect(buffer(store.read(file!, 0, 3))).rejects.toThrow('/a was changed or removed');
  });

  it('publishes over a file and removes one, twice without harm', async () => {
    const store = open(await newRoot());
    await put(store, 'to', 'old');
    await put(store, 'from é+', 'newer');
    for (let i = 0; i < 2; i++) await store.publish('from é+', 'to');
    expect(await store.list(false)).toMatchObject([{ name: 'to', size: 5 }]);
    for (let i = 0; i < 2; i++) await store.remove('to');
    expect(await store.list(false)).toEqual([]);
  });

  it('replaces the parts of an earlier run, and no other file', async () => {
    const root = await newRoot();
    await put(open(root), 'part-00001.txt', 'not ours');
    await itemsOf(() => fromItems([1, 2, 3]).writeTo(toFiles(root, { format: 'json' })));
    await itemsOf(() => fromItems(['a', 'b']).writeTo(toFiles(root)));
    expect(await namesIn(open(root))).toEqual(['part-00000.drey.txt', 'part-00001.drey.txt', 'part-00001.txt']);
    expect(await itemsOf(() => fromFiles(root))).toEqual(['a', 'b', 'not ours']);
  });
}

/** The messages with which reading from a path, and then writing to it, fail without a retry. */
export async function refusalsAt(path: string) {
  return [await refusalOf(() => fromFiles(path)), await refusalOf(() => fromItems(['a']).writeTo(toFiles(path)))];
}

/** The same program serves every store, and takes seconds to bundle. */
async function artifact() {
  const zip = join(inject('runFolder'), 'stores.zip');
  if (existsSync(zip)) return zip;
  const dir = folderWith({
    'main.ts': `import { openStore } from ${JSON.stringify(join(ROOT, 'src/pipeline/files/open-store.ts'))};
        const store = openStore(process.argv[2], 'test');
        const writer = await store.write('a');
        await writer.write(Buffer.from('bundled'));
        await writer.close();
        await store.publish('a', 'b');
        for await (const bytes of store.read((await store.list(false))[0], 0, 7)) process.stdout.write(bytes);
        const dropped = await store.write('dropped');
        for (let i = 0; i < 9; i++) await dropped.write(Buffer.alloc(2 ** 20));
        await dropped.abort();`,
  });
  const draft = `${zip}.${process.pid}`;
  await writeArtifact(dir, 'main.handler', draft);
  renameSync(draft, zip);
  return zip;
}

export interface Remote {
  newRoot(this: void): string | Promise<string>;
  /** Points the client at a port, and gives a new path there. */
  rootOn(this: void, port: number): string;
  proxy(this: void): Promise<FaultyProxy>;
  /** Whether one request takes a whole file, however large. */
  isStreamed?: boolean;
}

/** What a store on a server must do too. */
export function remoteSuite(remote: Remote) {
  const { newRoot, rootOn } = remote;
  storeSuite(newRoot);
  describe('through a faulty proxy', () => faultySuite(remote));

  it("works from a deploy's bundle, which can exit after an aborted write", async () => {
    const main = join(folderWith(unzipSync(readFileSync(await artifact()))), 'main.mjs');
    expect((await promisify(execFile)(process.execPath, [main, await newRoot()], { timeout: 30_000 })).stdout).toBe(
      'bundled',
    );
  });

  it('names the cause if the server is unreachable, and leaves the task to be retried', async () => {
    beImpatient();
    onTestFinished(() => void vi.restoreAllMocks());
    const root = rootOn(await freePort());
    const store = openStore(root, 'test');
    const faults = [store.list(false), put(store, 'a', 'a')].map((call) => call.catch((error) => error));
    for (const fault of await Promise.all(faults)) {
      expect(fault).not.toBeInstanceOf(FatalError);
      expect(fault.message).toContain(`${root} failed`);
      expect(fault.message).toContain('ECONNREFUSED');
    }
  });

  it('repeats a request that a server is too busy for, and no other that it refuses', async () => {
    const statuses = [429, 500, 503, 403];
    const store = openStore(rootOn(await mockServer(() => [statuses.shift()!])), 'test');
    vi.spyOn(PATIENCE, 'pauseMs', 'get').mockReturnValue(1);
    onTestFinished(() => void vi.restoreAllMocks());
    const fault = await store.list(false).catch((error) => error);
    expect(fault).toBeInstanceOf(FatalError);
    expect(fault.message).toMatch(/cannot be used \(.*403/);
  });
}

function faultySuite({ rootOn, proxy: newProxy, isStreamed }: Remote) {
  const storeOn = (port: number) => openStore(rootOn(port), 'test');
  async function readOnly(store: FileStore) {
    const files = await store.list(false);
    expect(files).toHaveLength(1);
    return textFrom(store.read(files[0]!, 0, files[0]!.size));
  }
  async function stored(port: number, text: string) {
    const store = storeOn(port);
    await put(store, 'staged', text);
    await store.publish('staged', 'part');
    return store;
  }
  const subject = {
    proxy: newProxy,
    store: (port: number, text: string) => stored(port, text).then((store) => () => readOnly(store)),
  };

  patienceSuite(subject, (proxy, expectFault) => {
    it.each(FAULTS)('resumes a download that has a %s on every connection', async (fault) => {
      const text = textOf(2 ** 20);
      const store = await stored(proxy().port, text);
      expectFault(fault);
      void proxy().spoil(fault, { afterBytes: 700_000, times: Infinity });
      expect((await readOnly(store)) === text).toBe(true);
      expect(proxy().strikes).toBeGreaterThan(0);
    });

    it('does not resume on another version of the file', async () => {
      const store = await stored(proxy().port, textOf(2 ** 20));
      const [file] = await store.list(false);
      const struck = proxy().spoil('stall', { afterBytes: 100_000 });
      const reading = textFrom(store.read(file!, 0, file!.size)).catch((error) => error.message);
      await struck;
      await put(store, 'part', textOf(2 ** 20));
      void proxy().refuse(0);
      expect(await reading).toContain('/part was changed or removed');
    });

    it('does not take half a listing for all', async () => {
      const store = storeOn(proxy().port);
      const names = ['a', 'b', 'c', 'd'].map((letter) => letter.repeat(250));
      for (const name of names) await put(store, name);
      const struck = proxy().spoil('close', { afterBytes: 1000 });
      expect(await namesIn(store)).toEqual(names);
      await struck;
    });

    it('frees the connection of a read that is left early, and harms no other', async () => {
      const store = await stored(proxy().port, textOf(2 ** 20));
      const [file] = await store.list(false);
      beImpatient();
      const writer = await store.write('other');
      await writer.write(Buffer.alloc(2 ** 20));
      const struck = proxy().spoil('stall', { afterBytes: 100_000 });
      const reading = store.read(file!, 0, file!.size)[Symbol.asyncIterator]();
      await Promise.all([reading.next(), struck]);
      await reading.return!();
      await expect.poll(() => proxy().stalled).toBe(0);
      await writer.close();
      expect(await store.list(false)).toMatchObject([{ size: 2 ** 20 }, { size: 2 ** 20 }]);
    });

    // A part is 8 MiB.
    const large = () => textOf(8.5 * 2 ** 20);

    it.skipIf(isStreamed)('repeats each request of an upload in parts', async () => {
      const [store, text] = [storeOn(proxy().port), large()];
      const writer = await store.write('large');
      void proxy().spoil('cut', { request: firstTries(), afterBytes: 30, times: Infinity });
      await writer.write(Buffer.from(text));
      await writer.close();
      expect(proxy().strikes).toBeGreaterThan(2);
      proxy().mend();
      expect((await readOnly(store)) === text).toBe(true);
    });

    it(`${isStreamed ? 'fails the attempt' : 'goes on'} after a cut in a later part`, async () => {
      const [store, text] = [storeOn(proxy().port), large()];
      const writer = await store.write('large');
      await writer.write(Buffer.from(text));
      const struck = proxy().spoil('cut', { side: 'request', afterBytes: 300_000 });
      const fault = await writer.close().catch((error) => error);
      await struck;
      expect(fault).not.toBeInstanceOf(FatalError);
      if (isStreamed) expect(fault.message).toContain('failed (');
      else expect((await readOnly(store)) === text).toBe(true);
    });
  });
}
