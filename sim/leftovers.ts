import { sleep } from '../src/core/timing.ts';
import { sweep } from '../src/engine/terminator/sweep.ts';
import type { MemoryGrid } from '../src/grid/memory/memory-grid.ts';
import type { World } from './world/world.ts';

const HOUR_MS = 3_600_000;
/** The rings, the heads with their checkpoints, the sweep's one note, and the counts of a cache. */
const LASTING = /^drey(:\d+)?$|:checkpoints:\d+$|:notes$|:cache-stats:/;

/** Lets retention pass, and throws if the grid or storage then holds anything of an algorithm. */
export async function checkLeftovers(world: World, memory: MemoryGrid): Promise<void> {
  await sleep(world.loop, world.settings.retentionMs + HOUR_MS);
  await sweep(world.spawn('terminator').store);
  const left = Object.keys(memory.contents()).filter((name) => !LASTING.test(name));
  if (world.storage.objects.size > 0)
    throw new Error(`After retention storage still holds ${[...world.storage.objects.keys()].join()}.`);
  if (left.length === 0) return;
  const keys = await Promise.all(left.map(async (name) => `${name} [${(await memory.map(name).keys()).join()}]`));
  throw new Error(`After retention the grid still holds ${keys.join(', ')}.`);
}
