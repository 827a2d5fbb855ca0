// On a mock of the ways in which HttpFS differs from a name node.
import { expect, it } from 'vitest';
import { hdfsStore } from '../../src/pipeline/files/stores/hdfs.ts';
import { mockServer } from '../support/http-mock.ts';
import { put } from './files-suite.ts';

/** `allows` is asked before each rename and each delete. */
async function httpFs(files: Record<string, string>, allows = (_name: string) => true) {
  const port = await mockServer(({ url, headers, body }) => {
    const name = url.pathname.split('/').at(-1)!;
    const { op, noredirect, destination } = Object.fromEntries(url.searchParams);
    if (noredirect) return [200, { Location: url.href.replace('noredirect', 'data') }];
    if (op === 'CREATE') {
      if (headers['content-type'] !== 'application/octet-stream') return [400];
      files[name] = body.toString();
      return [201];
    }
    if (op === 'GETFILESTATUS')
      return name in files
        ? [200, { FileStatus: {} }]
        : [404, { RemoteException: { exception: 'FileNotFoundException' } }];
    const to = destination?.slice(1);
    if (!allows(name) || !(name in files) || (to && to in files)) return [200, { boolean: false }];
    if (to) files[to] = files[name]!;
    delete files[name];
    return [200, { boolean: true }];
  });
  return hdfsStore(`hdfs://127.0.0.1:${port}`);
}

it('writes a file, and publishes it over another, twice without harm', async () => {
  const files = { to: 'old' };
  const store = await httpFs(files);
  await put(store, 'from', 'new');
  for (let i = 0; i < 2; i++) await store.publish('from', 'to');
  await store.remove('absent');
  expect(files).toEqual({ to: 'new' });
});

it('keeps a part that another attempt publishes at the same moment', async () => {
  const files: Record<string, string> = { from: 'new', to: 'old' };
  const store = await httpFs(files, (name) => {
    if (name === 'to' && files.from) {
      files.to = files.from;
      delete files.from;
    }
    return true;
  });
  await store.publish('from', 'to');
  expect(files).toEqual({ to: 'new' });
});

it('does not take a refused rename or delete for success, and keeps the old file', async () => {
  const files = { from: 'new', to: 'old' };
  const store = await httpFs(files, (name) => name !== 'from');
  await expect(store.publish('from', 'to')).rejects.toThrow(/would not rename .*\/from/);
  await expect(store.remove('from')).rejects.toThrow(/would not delete .*\/from/);
  expect(files).toEqual({ from: 'new', to: 'old' });
});
