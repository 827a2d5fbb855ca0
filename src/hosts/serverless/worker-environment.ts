import { DreyError, isDreyError } from '../../core/errors.ts';
import type { ServiceDefinition } from './framework.ts';
import { ownLine } from './source-line.ts';

/** Runs something that loads the app on this machine, with the variables that the worker function will have. */
export async function asWorker(
  service: ServiceDefinition,
  serviceDir: string,
  load: () => Promise<void>,
): Promise<void> {
  // The framework's own calls to AWS are under way.
  const variables = Object.entries({
    ...service.provider.environment,
    ...service.functions.worker?.environment,
  }).filter(([name]) => !name.startsWith('AWS_') && name !== 'NODE_OPTIONS');
  const isDeferred = (value: unknown): boolean =>
    typeof value === 'object' || (typeof value === 'string' && value.includes('{{resolve:'));
  const before = { ...process.env };
  for (const [name, value] of variables) process.env[name] = typeof value === 'string' ? value : JSON.stringify(value);
  process.setSourceMapsEnabled(true);
  try {
    await load();
  } catch (error) {
    if (!isDreyError(error, 'INVALID_APP') || !(error.cause instanceof Error)) throw error;
    const line = ownLine(serviceDir, error.cause.stack?.split('\n') ?? []);
    if (!line) throw error;
    // Only CloudFormation knows such a value, so the app may well load on Lambda. The deploy's last check will tell.
    if (variables.some(([, value]) => isDeferred(value))) return;
    throw new DreyError('INVALID_APP', `${error.message}\n  ${line}`);
  } finally {
    for (const [name] of variables) {
      if (before[name] === undefined) delete process.env[name];
      else process.env[name] = before[name];
    }
  }
}
