import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { InvokeCommand, LambdaClient } from '@aws-sdk/client-lambda';
import { DreyError, messageOf } from '../../core/errors.ts';
import type { ApiEvent, ApiResult } from '../lambda/api.ts';
import { DEPLOYED, LOAD_CHECK } from '../lambda/handler.ts';
import { FUNCTION_KEYS, type DreyFunctions, type Framework, type FunctionKey } from './framework.ts';
import { moduleOf } from './packaging/entry.ts';
import { deployedOwnLine } from './source-line.ts';

const INVOKE_MS = 120_000;
/** A role that has just changed can be refused for some seconds. */
const ROLE_WAITS_MS = [3000, 10_000];
/** These say nothing about the service: the deployer may not invoke, or the function has no room. */
const UNCHECKABLE = new Set(['AccessDeniedException', 'TooManyRequestsException']);

interface Failure {
  errorType?: string;
  errorMessage?: string;
  trace?: string[];
}

/** Checks that each function loads, and that the api reaches the cluster and storage and knows the tasks. It starts no algorithm, and retires the old workers. */
export async function checkService(framework: Framework, warn: (message: string) => void): Promise<void> {
  const functions = framework.service.functions as DreyFunctions;
  const client = new LambdaClient(await framework.getProvider('aws').getAwsSdkV3Config());

  async function invoke(key: FunctionKey, event: object): Promise<unknown> {
    const command = new InvokeCommand({ FunctionName: functions[key].name, Payload: JSON.stringify(event) });
    const reply = await client.send(command, { abortSignal: AbortSignal.timeout(INVOKE_MS) }).catch((error: Error) => {
      if (!UNCHECKABLE.has(error.name)) throw broken(key, `could not be invoked: ${messageOf(error)}`);
      warn(`The ${key} function was not checked: ${messageOf(error)}`);
    });
    if (!reply) return undefined;
    const payload: unknown = JSON.parse(Buffer.from(reply.Payload ?? []).toString() || 'null');
    if (reply.FunctionError === undefined) return payload;
    const { errorType = 'Error', errorMessage, trace = [] } = (payload ?? {}) as Failure;
    const zip = join(framework.serviceDir, '.serverless', `${key}.zip`);
    const line = deployedOwnLine(framework.serviceDir, zip, moduleOf(functions[key].handler), trace);
    throw broken(key, `fails on Lambda. ${errorType}: ${errorMessage}${line ? `\n  ${line}` : ''}`);
  }

  /** Returns why the route fails, if it does. A 4xx comes from a guard that the check cannot pass, and is no failure. */
  async function faultOf(path: string, queryStringParameters?: Record<string, string>): Promise<string | undefined> {
    const token = functions.api.environment?.DREY_API_TOKEN;
    const headers = { authorization: `Bearer ${typeof token === 'string' ? token : ''}` };
    const event: ApiEvent = { httpMethod: 'GET', path, headers, queryStringParameters };
    const result = (await invoke('api', event)) as ApiResult | undefined;
    if (!result || result.statusCode < 400) return undefined;
    if (result.statusCode >= 500) return `answers GET ${path} with ${result.statusCode}: ${result.body}`;
    warn(`GET ${path} was not checked: the api function answered ${result.statusCode}.`);
    return undefined;
  }

  try {
    // The worker's failure is reported first, since an api that loads the app only repeats it.
    const keys = FUNCTION_KEYS.toSorted((a, b) => Number(b === 'worker') - Number(a === 'worker'));
    const loads = await Promise.allSettled(keys.map((key) => invoke(key, LOAD_CHECK)));
    for (const load of loads) if (load.status === 'rejected') throw load.reason;
    const clusterFault = await faultOf('/algorithms', { limit: '1' });
    if (clusterFault) throw broken('api', clusterFault);
    await invoke('terminator', { [DEPLOYED]: true });
    const isWorkerChecked = loads[0]?.status !== 'fulfilled' || loads[0].value !== undefined;
    for (const path of isWorkerChecked ? ['/health', '/tasks'] : ['/health']) {
      let fault = await faultOf(path);
      for (const waitMs of ROLE_WAITS_MS) if (fault) fault = await sleep(waitMs).then(() => faultOf(path));
      if (fault) throw broken('api', fault);
    }
  } finally {
    client.destroy();
  }
}

function broken(key: FunctionKey, cause: string): DreyError {
  return new DreyError(
    'INVALID_APP',
    `The service is deployed, but its ${key} function ${cause}\n` +
      `Fix that and deploy again, or go back with "serverless rollback". "serverless logs --function ${key}" may say more.`,
  );
}
