// An image is all that a grid held at one moment.
import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { onTestFinished } from 'vitest';
import { MemoryStorage, STORAGE } from '../../../sim/world/storage.ts';
import { DEFAULT_SETTINGS } from '../../../src/core/settings.ts';
import { createMemoryGrid } from '../../../src/grid/memory/memory-grid.ts';
import { createEnvironment } from '../../../src/platform/host/environment.ts';
import { StandingPoller } from '../../../src/engine/poller/standing-poller.ts';
import { GridService } from '../../../src/engine/service/grid-service.ts';
import { validatorOf } from '../../../src/engine/service/start-validator.ts';
import { Store } from '../../../src/engine/store/store.ts';
import { Catalog } from '../../../src/tasks/catalog.ts';
import { closeRuns } from '../../../src/engine/terminator/terminator.ts';
import { InProcessInvoker } from '../../../src/hosts/testing/in-process-invoker.ts';

const FIXTURES = new URL('../../fixtures/formats/', import.meta.url);
const REGISTRY = 'drey:drey:registry';

export const fixtures = (pattern) => readdirSync(FIXTURES).filter((name) => pattern.test(name));
export const readFixture = (name) => readFileSync(new URL(name, FIXTURES), 'utf8');

export function engineOn(app, grid = createMemoryGrid(), storage?: MemoryStorage) {
  // A fixture's records must not expire, however old it is.
  const settings = { ...DEFAULT_SETTINGS, retentionMs: Infinity, storage: storage && STORAGE };
  const store = new Store(grid, settings, { ...createEnvironment(), openStorage: () => storage! });
  const catalog = new Catalog(app, 'app');
  const service = new GridService({ store, validator: validatorOf(catalog), close: async () => {} });
  const run = (batch) => new InProcessInvoker({ store, catalog }, 1).run(batch);
  const poll = (deliver = run) => {
    const invoker = new InProcessInvoker({ store, catalog }, 100, deliver);
    const poller = new StandingPoller({ store, invoker, terminate: closeRuns.bind(undefined, store) }, store.shard(0));
    onTestFinished(() => poller.stop());
    return poller;
  };
  return { grid, store, service, run, poll };
}

export async function load(app, text) {
  const { topic, registry, maps, ttls = [], objects } = JSON.parse(text);
  const grid = createMemoryGrid();
  await grid.topic('drey').append(topic);
  for (const entry of registry) await grid.multiMap(REGISTRY).put(...entry);
  for (const [map, entries] of Object.entries(maps)) await grid.map(map).setAll(entries);
  for (const [map, key, ttlMs] of ttls) await grid.map(map).set(key, await grid.map(map).get(key), ttlMs);
  const storage = objects && new MemoryStorage();
  for (const [name, text] of objects ?? []) storage.objects.set(name, Buffer.from(text, 'latin1'));
  return engineOn(app, grid, storage);
}

export async function imageOf(grid) {
  const names = Object.keys(grid.contents()).filter(
    (name) => name.startsWith('drey:') && name !== REGISTRY && !name.endsWith(':mail'),
  );
  const maps = Object.fromEntries(await Promise.all(names.map(async (name) => [name, await grid.map(name).entries()])));
  const { items: topic } = await grid.topic('drey').read(0, 0, 1000);
  return { topic, registry: await grid.multiMap(REGISTRY).entries(), maps };
}

/** Writes the image that `capture` answers as a new fixture, if DREY_CAPTURE_FORMAT is set. */
export async function captureIfAsked(name, capture) {
  if (!process.env.DREY_CAPTURE_FORMAT) return;
  const file = new URL(name, FIXTURES);
  if (existsSync(file)) throw new Error(`${name} exists, and is never rewritten. If no release wrote it, delete it.`);
  // Stacks are stored, and would hold the paths of the machine.
  const { stackTraceLimit } = Error;
  Error.stackTraceLimit = 0;
  const image = await capture().finally(() => (Error.stackTraceLimit = stackTraceLimit));
  writeFileSync(file, `${JSON.stringify(image, null, 1)}\n`, { flag: 'wx' });
}
