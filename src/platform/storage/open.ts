import { randomBytes } from 'node:crypto';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { Storage } from '../../core/environment.ts';
import { folderStorage } from './folder.ts';
import { s3Storage, type Credentials } from './s3.ts';

const opened = new Map<string, Storage>();
let chain: Promise<Credentials> | undefined;

/** The variables if they are set, or else whatever the AWS SDK would find. */
const credentials: Credentials = async () => {
  const {
    AWS_ACCESS_KEY_ID: accessKeyId,
    AWS_SECRET_ACCESS_KEY: secretAccessKey,
    AWS_SESSION_TOKEN: sessionToken,
  } = process.env;
  if (accessKeyId && secretAccessKey) return { accessKeyId, secretAccessKey, sessionToken };
  chain ??= import(/* webpackIgnore: true */ '@aws-sdk/credential-provider-node').then((sdk) => sdk.defaultProvider());
  return (await chain)();
};

export function openStorage(location: string): Storage {
  if (!location.startsWith('s3://')) return folderStorage(location, /drey-scratch-[\da-f]{24}$/.test(location));
  if (!opened.has(location)) opened.set(location, s3Storage(location, credentials));
  return opened.get(location)!;
}

/** The path of a folder that is made when it is first written to. */
export function temporaryLocation(): string {
  return join(tmpdir(), `drey-scratch-${randomBytes(12).toString('hex')}`);
}
