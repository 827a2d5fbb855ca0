import { randomBytes, randomUUID } from 'node:crypto';
import { join } from 'node:path';
import { ContainerClient, ContainerSASPermissions } from '@azure/storage-blob';
import { beforeAll, beforeEach, expect, it, vi } from 'vitest';
import { openContainer } from '../../../src/pipeline/files/stores/azure-container.ts';
import { azureStore } from '../../../src/pipeline/files/stores/azure.ts';
import { fromFiles, fromItems, toFiles } from '../../../src/pipeline/index.ts';
import { itemsOf, namesIn, put, refusalsAt, remoteSuite } from '../files-suite.ts';
import { freePort } from '../../support/cli.ts';
import { FaultyProxy } from '../../support/faulty-proxy.ts';
import { describeWith, startServer } from '../../support/java-server.ts';
import { obtainAzurite } from './azure-server.ts';

const KEY = randomBytes(32).toString('base64');
const HOST = 'account.blob.core.windows.net';
const newRoot = () => `wasbs://data@${HOST}/${randomUUID()}`;
const keyed = (key) => `DefaultEndpointsProtocol=http;AccountName=account;AccountKey=${key}`;

function connect(port, credentials = keyed(KEY)) {
  const connection = `${credentials};BlobEndpoint=http://127.0.0.1:${port}/account`;
  vi.stubEnv('AZURE_STORAGE_CONNECTION_STRING', connection);
  return connection;
}

await describeWith('Azure Storage', obtainAzurite, (folder) => {
  let port: number;
  let container: ContainerClient;
  beforeAll(async () => {
    port = await freePort();
    const main = join(folder, 'node_modules/.bin/azurite-blob');
    const flags = `--blobHost 127.0.0.1 --blobPort ${port} --inMemoryPersistence --disableTelemetry --skipApiVersionCheck --silent`;
    const env = { ...process.env, AZURITE_ACCOUNTS: `account:${KEY}` };
    const stop = await startServer(process.execPath, [main, ...flags.split(' ')], /successfully listens/, { env });
    container = new ContainerClient(connect(port), 'data');
    await container.create();
    return stop;
  });
  beforeEach(() => void connect(port));

  remoteSuite({ newRoot, rootOn: (other) => (connect(other), newRoot()), proxy: () => FaultyProxy.to(port) });

  it('lists page after page under every scheme, without the markers of folders', async () => {
    const store = azureStore(`wasb://data@${HOST}/paged`, 2);
    for (const name of ['a', 'b', 'c']) await put(store, name, name);
    await container.uploadBlockBlob('paged/folder', '', 0, { metadata: { hdi_isfolder: 'true' } });
    expect(await namesIn(store)).toEqual(['a', 'b', 'c']);
    for (const scheme of ['wasb', 'abfs', 'abfss'])
      expect(await itemsOf(() => fromFiles(`${scheme}://data@account.dfs.core.windows.net/paged/b`))).toEqual(['b']);
  });

  it('writes and reads with a SAS token', async () => {
    const grant = { permissions: ContainerSASPermissions.parse('rcwdl'), expiresOn: new Date(Date.now() + 600_000) };
    connect(port, `SharedAccessSignature=${new URL(await container.generateSasUrl(grant)).search.slice(1)}`);
    const root = newRoot();
    await itemsOf(() => fromItems(['a']).writeTo(toFiles(root)));
    expect(await itemsOf(() => fromFiles(root))).toEqual(['a']);
  });

  it.each([
    [keyed('c2VjcmV0'), `data@${HOST}`, /cannot be used \(Auth/],
    ['SharedAccessSignature=sv=2021-08-06&sr=c&sp=rwl&se=2099-01-01&sig=c2VjcmV0', `data@${HOST}`, /used \(Auth/],
    ['DefaultEndpointsProtocol=http;AccountKey=c2VjcmV0', 'data@other.blob.core.windows.net', /CONNECTION_STRING/],
    [keyed(KEY), 'data@other.blob.core.windows.net', /another account/],
    [keyed(KEY), `absent@${HOST}`, /ContainerNotFound/],
  ])('fails at once, with the cause and no secret (%#)', async (credentials, place, cause) => {
    connect(port, credentials);
    for (const message of await refusalsAt(`wasbs://${place}/in`)) {
      expect(message).toMatch(cause);
      for (const secret of ['c2VjcmV0', KEY]) expect(message).not.toContain(secret);
    }
  });

  it('takes the address from the path if there is no connection string', async () => {
    for (const name of ['CONNECTION_STRING', 'KEY', 'ACCOUNT']) vi.stubEnv(`AZURE_STORAGE_${name}`, undefined);
    vi.stubEnv('AZURE_STORAGE_SAS_TOKEN', '?sig=x');
    // Making a client sends no request.
    expect((await openContainer('account.dfs.core.windows.net', 'data')).url).toBe(`https://${HOST}/data?sig=x`);
    await expect(openContainer('localhost', 'data')).rejects.toThrow('is not of the form');
    expect(() => fromFiles(`${newRoot()}?sv=1&sig=x`)).toThrow('A token goes in AZURE_STORAGE_SAS_TOKEN');
  });
});
