import { devNull } from 'node:os';
import { DreyError } from '../../core/errors.ts';

export const LOCAL_STAGE = 'local';
export const LOCAL_PORT = 4566;

/** Each of these could send a call somewhere else than to AWS_ENDPOINT_URL, or sign it with a real key. */
const DIVERSIONS = /^(AWS_(?!ENDPOINT_URL$|REGION$)\w+|(HTTPS?_|ALL_)?PROXY)$/i;

/** Changes an environment so that an AWS client in it can reach only an emulator on this machine. Returns its URL. */
export function confineToEmulator(env: NodeJS.ProcessEnv): string {
  const endpoint = env.AWS_ENDPOINT_URL || `http://127.0.0.1:${LOCAL_PORT}`;
  const url = URL.canParse(endpoint) ? new URL(endpoint) : undefined;
  if (!url || !/^(127(\.\d+){3}|localhost|\[::1\])$/.test(url.hostname)) {
    throw new DreyError(
      'INVALID_CONFIG',
      `The stage "${LOCAL_STAGE}" deploys only to this machine, but AWS_ENDPOINT_URL is not a loopback URL. ` +
        `Unset it, set it to one such as http://127.0.0.1:${LOCAL_PORT}, or choose another stage.`,
    );
  }
  for (const name of Object.keys(env)) if (DIVERSIONS.test(name)) delete env[name];
  Object.assign(env, {
    AWS_ENDPOINT_URL: url.origin,
    AWS_ACCESS_KEY_ID: 'test',
    AWS_SECRET_ACCESS_KEY: 'test',
    AWS_CONFIG_FILE: devNull,
    AWS_SHARED_CREDENTIALS_FILE: devNull,
    AWS_EC2_METADATA_DISABLED: 'true',
    SLS_TELEMETRY_DISABLED: '1',
    SLS_AWS_MONITORING_FREQUENCY: '500',
  });
  return url.origin;
}

/** LocalStack lets a tag choose an API's id, so that its URL is the same after every start. */
export function localApiId(service: string): string {
  return service.toLowerCase().replaceAll(/[^a-z\d]/g, '');
}

export function localApiUrl(endpoint: string, service: string): string {
  return `${endpoint}/_aws/execute-api/${localApiId(service)}/${LOCAL_STAGE}`;
}
