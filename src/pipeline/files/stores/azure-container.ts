import type { ContainerClient } from '@azure/storage-blob';
import { FatalError } from '../../../core/errors.ts';
import { explainMissing } from '../optional-client.ts';

/** A token goes to no other host, whatever a path says. */
const AZURE_HOST = /^\w+\.(?:blob|dfs)\.(core\.(?:windows\.net|usgovcloudapi\.net|chinacloudapi\.cn))$/;
/** The store repeats a request itself. */
const OPTIONS = { retryOptions: { maxTries: 1 } };

/** A client with the credentials that the variables of Azure's command line give. Clients share their connections. */
export async function openContainer(host: string, container: string): Promise<ContainerClient> {
  const sdk = await import('@azure/storage-blob').catch(explainMissing('@azure/storage-blob', 'Azure Storage'));
  const { AZURE_STORAGE_CONNECTION_STRING: connection, AZURE_STORAGE_KEY: key } = process.env;
  const account = host.split('.')[0]!;
  function checkAccount(variable: string, named: string | undefined): void {
    if (named && named !== account)
      throw new FatalError(`${variable} is for another account than "${account}". Change it, or the path.`);
  }

  if (connection) {
    let client: ContainerClient;
    try {
      client = sdk.BlobServiceClient.fromConnectionString(connection, OPTIONS).getContainerClient(container);
    } catch {
      throw new FatalError("AZURE_STORAGE_CONNECTION_STRING cannot be read. Copy it whole from the account's keys.");
    }
    checkAccount('AZURE_STORAGE_CONNECTION_STRING', client.accountName);
    return client;
  }
  checkAccount('AZURE_STORAGE_ACCOUNT', process.env.AZURE_STORAGE_ACCOUNT);
  const domain = AZURE_HOST.exec(host)?.[1];
  if (!domain)
    throw new FatalError(
      `${host} is not of the form ACCOUNT.blob.core.windows.net. For another server, set AZURE_STORAGE_CONNECTION_STRING.`,
    );
  const address = `https://${account}.blob.${domain}/${container}`;
  if (key) return new sdk.ContainerClient(address, new sdk.StorageSharedKeyCredential(account, key), OPTIONS);
  const token = process.env.AZURE_STORAGE_SAS_TOKEN?.replace(/^\?/, '');
  return new sdk.ContainerClient(token ? `${address}?${token}` : address, undefined, OPTIONS);
}
