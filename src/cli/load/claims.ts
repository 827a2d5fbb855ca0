import { DreyError } from '../../core/errors.ts';
import { listStructures, type Structure } from '../doctor/inventory.ts';
import { namesOf, type RunnerPlan } from './plan.ts';
import type { Stage } from './runner.ts';

/**
 * Adds to `owned` the structures that the load may write and destroy. A name with the client's id is its own. Any other
 * must not exist yet, and a marker beside it keeps out a second load that starts at the same moment.
 */
export async function claimStructures(stage: Stage, plans: RunnerPlan[], owned: Structure[]): Promise<void> {
  const { grid, clientId } = stage;
  const held = await listStructures(grid, stage.environment.clock);
  for (const plan of plans) {
    const kind = plan.runner;
    if (kind === 'task') continue;
    for (const name of new Set(namesOf(plan, clientId))) {
      stage.stop.throwIfAborted();
      if (!plan.appendClientId) {
        const marker = `drey-load:claim:${name}`;
        if (held.some((other) => other.kind === kind && other.name === name)) throw taken(kind, name);
        if ((await grid.map(marker).putIfAbsent('client', clientId, 60_000)) !== null) throw taken(kind, name);
        owned.push({ kind: 'map', name: marker });
        // The cluster does not list a structure that a write brought back after a destroy.
        const size = kind === 'topic' ? (await grid.topic(name).tail()) + 1 : await grid[kind](name).size();
        if (size > 0) throw taken(kind, name);
      }
      owned.push({ kind, name });
    }
  }
}

function taken(kind: string, name: string): DreyError {
  return new DreyError(
    'CONFLICT',
    `The ${kind} ${name} exists already, and a load uses only what it makes. ` +
      `Change ${kind}.prefix, or set ${kind}.appendClientId to true.`,
  );
}
