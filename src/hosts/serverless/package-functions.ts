import { createHash } from 'node:crypto';
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { writeArtifact } from './artifact.ts';
import {
  isDreyFunction,
  runsNode,
  type Framework,
  type FunctionDefinition,
  type ServiceDefinition,
} from './framework.ts';
import { sourceOf } from './packaging/entry.ts';

/** Bundles Drey's functions, triggers and whatever is in TypeScript, and returns those. The framework packages the others. */
export async function packageFunctions(
  { serviceDir, service }: Framework,
  triggers: string[],
  isLocal: boolean,
  warn: (message: string) => void,
): Promise<FunctionDefinition[]> {
  const { provider } = service;
  const bundled = Object.entries(service.functions).filter(
    ([key, definition]) =>
      definition.handler &&
      !definition.package?.artifact &&
      runsNode(service, definition) &&
      (isDreyFunction(key) || triggers.includes(key) || isTypeScript(serviceDir, definition)),
  );
  const warnings = new Set<string>();
  const write = async ([key, definition]: (typeof bundled)[number]): Promise<void> => {
    const artifact = join('.serverless', `${key}.zip`);
    if (isLocal) definition.architecture = process.arch === 'arm64' ? 'arm64' : 'x86_64';
    const runsTasks = key === 'worker' || !isDreyFunction(key);
    await writeArtifact(serviceDir, definition.handler, join(serviceDir, artifact), {
      architecture: isLocal ? undefined : (definition.architecture ?? provider.architecture ?? 'x86_64'),
      patterns: [...(service.package?.patterns ?? []), ...(definition.package?.patterns ?? [])],
      external: service.custom?.drey?.external,
      shipsAllExternal: runsTasks && !triggers.includes(key),
      warn: (message) => warnings.add(message),
    });
    definition.package = { ...definition.package, artifact, individually: true };
    // A stack reaches its user, who should read their own lines in it.
    if (!runsTasks || provider.environment?.NODE_OPTIONS !== undefined) return;
    definition.environment = { NODE_OPTIONS: '--enable-source-maps', ...definition.environment };
  };
  // All must end before a refusal ends the process, or their scratch folders would stay.
  const results = await Promise.allSettled(bundled.map(write));
  for (const result of results) if (result.status === 'rejected') throw result.reason;
  for (const message of warnings) warn(message);
  markRevision(serviceDir, service);
  return bundled.map(([, definition]) => definition);
}

function isTypeScript(serviceDir: string, { handler }: FunctionDefinition): boolean {
  return /\.[cm]?tsx?$/.test(sourceOf(serviceDir, handler) ?? '');
}

/** Functions that cache what the worker says of the app must restart when the app changes, though their code does not. */
function markRevision(serviceDir: string, { functions, provider }: ServiceDefinition): void {
  const worker = functions.worker!;
  const zip = join(serviceDir, '.serverless', 'worker.zip');
  if (!existsSync(zip)) return;
  const settings = JSON.stringify([provider.environment, worker.environment]);
  const DREY_APP_REVISION = createHash('sha256').update(readFileSync(zip)).update(settings).digest('hex').slice(0, 16);
  for (const [key, definition] of Object.entries(functions)) {
    if (key === 'poller' || key === 'terminator' || !definition.environment?.DREY_DEPLOYMENT) continue;
    definition.environment = { ...definition.environment, DREY_APP_REVISION };
  }
}
