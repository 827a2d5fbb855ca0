import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { resolveConfig } from '../../../platform/config/config.ts';
import { DreyError } from '../../../core/errors.ts';
import { startMembers, type Members } from '../../../platform/member/members.ts';
import { deployLocally, findFramework } from './deploy.ts';
import { startLocalStack, type LocalStack } from './server.ts';

/** Runs the service of the current folder on LocalStack until `signal` aborts. With `port` 0, all ports are free ones. */
export async function serveOnLocalStack(port: number, signal: AbortSignal): Promise<void> {
  const folder = process.cwd();
  findFramework(folder);
  const stopped = once(signal, 'abort');
  const progress = { signal, onStatus: (text: string): void => console.error(text) };
  const { hazelcast, given } = await resolveConfig({});
  const token = given.apiToken || randomBytes(16).toString('hex');
  let members: Members | undefined;
  let localStack: LocalStack | undefined;
  try {
    const clusterName = given.hazelcast?.clusterName;
    if (!hazelcast)
      members = await startMembers({ ...progress, clusterName, fastStart: true, port: port === 0 ? 0 : undefined });
    localStack = await startLocalStack(port, progress);
    const places = {
      AWS_ENDPOINT_URL: localStack.endpoint,
      ...(members && { DREY_HAZELCAST: members.addresses.join() }),
    };
    progress.onStatus('Running serverless deploy --stage local');
    const url = await deployLocally(folder, { ...places, DREY_API_TOKEN: token }, signal);

    // The user's own token stays out of the output.
    const shown = given.apiToken ? '$DREY_API_TOKEN' : token;
    const variables = Object.entries({
      ...places,
      ...(given.workers && { DREY_WORKERS: given.workers }),
      DREY_API_TOKEN: shown,
    }).map((pair) => pair.join('='));
    console.log(
      `\nThe service is at ${url}\n\n  curl -H "Authorization: Bearer ${shown}" ${url}/tasks\n\n` +
        `After a change:\n\n  ${variables.join(' ')} npx serverless deploy --stage local\n\nCtrl-C stops everything.`,
    );

    const endings = [stopped, localStack.exited.then(() => 'LocalStack')];
    const ended = await Promise.race(
      members ? [...endings, members.exited.then(() => 'The Hazelcast member')] : endings,
    );
    if (typeof ended === 'string' && !signal.aborted)
      throw new DreyError('UNAVAILABLE', `${ended} has stopped. Start again.`);
  } finally {
    await Promise.all([localStack?.stop(), members?.stop()]);
  }
}
