import { execFile } from 'node:child_process';
import { existsSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { promisify, stripVTControlCharacters } from 'node:util';
import { DreyError, messageOf } from '../../../core/errors.ts';
import { confineToEmulator, LOCAL_STAGE } from '../local-stage.ts';

/** The `serverless` command that the service in a folder has installed. */
export function findFramework(folder: string): string {
  const definition = join(folder, 'serverless.yml');
  if (!existsSync(definition)) {
    throw new DreyError('INVALID_ARGUMENT', `${folder} has no serverless.yml. Run this in the folder of a service.`);
  }
  try {
    return createRequire(definition).resolve('serverless/bin/serverless.js');
  } catch {
    throw new DreyError('UNAVAILABLE', 'serverless is not installed. Run: npm install -D serverless@npm:osls@4');
  }
}

/** Runs `serverless deploy --stage local` in a folder, and returns the URL of the API. */
export async function deployLocally(
  folder: string,
  variables: NodeJS.ProcessEnv,
  signal?: AbortSignal,
): Promise<string> {
  const env = { ...process.env, ...variables };
  confineToEmulator(env);
  const command = [findFramework(folder), 'deploy', '--stage', LOCAL_STAGE];
  const { stdout } = await promisify(execFile)(process.execPath, command, { cwd: folder, env, signal }).catch(
    (error: { stdout?: string }) => {
      signal?.throwIfAborted();
      throw new DreyError('INVALID_CONFIG', `serverless deploy failed.\n${error.stdout?.trim() || messageOf(error)}`);
    },
  );
  const url = /^local url: (\S+)/m.exec(stripVTControlCharacters(stdout))?.[1];
  if (url) return url;
  throw new DreyError(
    'INVALID_CONFIG',
    'The deploy named no URL. Add drey/serverless to the plugins of serverless.yml.',
  );
}
