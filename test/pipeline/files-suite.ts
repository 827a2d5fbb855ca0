import { execFile } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { promisify } from 'node:util';
import { unzipSync } from 'fflate';
import { expect, it } from 'vitest';
import { FatalError } from '../../src/core/errors.ts';
import { openStore } from '../../src/pipeline/files/open-store.ts';
import type { FileStore } from '../../src/pipeline/files/store.ts';
import { definePipeline, fromFiles, fromItems, toFiles } from '../../src/pipeline/index.ts';
import { writeArtifact } from '../../src/hosts/serverless/artifact.ts';
import { runAlgorithm } from '../../src/hosts/testing/index.ts';
import { freePort } from '../support/cli.ts';
import { folderWith } from '../support/folder.ts';
import { ROOT } from '../tasks/types/tsc.ts';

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

/** What a store on a server must do too. `rootOn` points the client at a port, and gives a path there. */
export function remoteSuite(newRoot: () => string | Promise<string>, rootOn: (port: number) => string) {
  storeSuite(newRoot);

  it("works from a deploy's bundle, which can exit after an aborted write", async () => {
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
    await writeArtifact(dir, 'main.handler', join(dir, 'main.zip'));
    const main = join(folderWith(unzipSync(readFileSync(join(dir, 'main.zip')))), 'main.mjs');
    expect((await promisify(execFile)(process.execPath, [main, await newRoot()], { timeout: 30_000 })).stdout).toBe(
      'bundled',
    );
  });

  it('names the cause if the server is unreachable, and leaves the task to be retried', async () => {
    const root = rootOn(await freePort());
    const store = openStore(root, 'test');
    const faults = [store.list(false), put(store, 'a', 'a')].map((call) => call.catch((error) => error));
    for (const fault of await Promise.all(faults)) {
      expect(fault).not.toBeInstanceOf(FatalError);
      expect(fault.message).toContain(`${root} failed`);
      expect(fault.message).toContain('ECONNREFUSED');
    }
  });
}
