import { DreyError } from '../../core/errors.ts';
import type { TaskContext } from '../../tasks/context.ts';
import type { BatchTransform } from './operators.ts';
import { identityOf, type KeyOf } from './keys.ts';

export interface MapOptions {
  /**
   * Which map has the name: the algorithm's own from `ctx.getMap`, the app's from `ctx.getCache`, or the cluster's from
   * `ctx.hazelcast`. Default: `algorithm`, which is freed when the algorithm closes.
   */
  scope?: 'algorithm' | 'cache' | 'cluster';
}

interface AnyMap {
  keySet(): Promise<unknown[]>;
  getAll(keys: unknown[]): Promise<[unknown, unknown][]>;
  putAll(entries: [unknown, unknown][]): Promise<void>;
}

export async function openMap(ctx: TaskContext, name: string, { scope = 'algorithm' }: MapOptions): Promise<AnyMap> {
  if (scope === 'algorithm') return ctx.getMap(name);
  if (scope === 'cache') return ctx.getCache(name);
  if (scope === 'cluster') return (await ctx.hazelcast.getMap(name)) as AnyMap;
  throw new DreyError('INVALID_ARGUMENT', "A map's scope must be algorithm, cache or cluster.");
}

/** Looks up a batch's keys in one go. A missing key gives null. */
export function lookingUp(
  fetch: AnyMap['getAll'],
  keyOf: KeyOf,
  fn: (item: never, value: never) => unknown,
): BatchTransform {
  return async (batch) => {
    const keys = batch.map((item) => keyOf(item));
    const distinct = new Map(keys.map((key) => [identityOf(key), key]));
    const found = new Map((await fetch([...distinct.values()])).map(([key, value]) => [identityOf(key), value]));
    return batch.map((item, i) => fn(item, (found.get(identityOf(keys[i])) ?? null) as never));
  };
}
