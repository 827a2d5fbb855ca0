import { decodeAll, sizeMethods, type Handle } from './handle.ts';
import type { SharedCollection } from './types.ts';

/** What a list and a queue do alike. */
export function orderedMethods<Item>(handle: Handle<'list' | 'queue'>): Omit<SharedCollection<Item>, 'add' | 'addAll'> {
  return {
    contains: handle.method(handle.item, (target, item) => target.containsAll([item])),
    containsAll: handle.method(handle.items, (target, items) => target.containsAll(items)),
    remove: handle.method(handle.item, (target, item) => target.remove(item)),
    removeAll: handle.method(handle.items, (target, items) => target.removeAll(items)),
    retainAll: handle.method(handle.items, (target, items) => target.retainAll(items)),
    toArray: () => handle.use(async (target) => decodeAll(await target.toArray())),
    ...sizeMethods(handle),
  };
}
