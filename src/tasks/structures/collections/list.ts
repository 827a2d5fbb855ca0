import { DreyError } from '../../../core/errors.ts';
import type { GridList } from '../../../grid/grid.ts';
import { decodeValue } from '../../values/codec.ts';
import type { Scope } from '../scope.ts';
import { whole } from './arguments.ts';
import { decodeAll, Handle } from './handle.ts';
import { orderedMethods } from './ordered.ts';
import type { SharedList } from './types.ts';

export function createList<Item>(scope: Scope, name: string): SharedList<Item> {
  const handle = new Handle(scope, 'list', 'list', name);
  const subject = `An index of ${handle.label}`;

  async function at<Result>(index: number, call: (list: GridList) => Promise<Result | null>): Promise<Result> {
    whole(subject, index, 0);
    return handle.use(async (list) => {
      const result = await call(list);
      if (result !== null) return result;
      const size = await list.size();
      throw new DreyError('INVALID_ARGUMENT', `Index ${index} is outside ${handle.label}, whose size is ${size}.`);
    });
  }

  async function addAllAt(index: number, items: readonly Item[]): Promise<boolean> {
    const texts = handle.items(items);
    return at(index, (list) => list.insert(index, texts));
  }

  const addAll = handle.method(handle.items, (list, items) => list.addAll(items));
  return {
    ...orderedMethods(handle),
    add: (item) => addAll([item]),
    addAll,
    addAt: async (index, item) => {
      await addAllAt(index, [item]);
    },
    addAllAt,
    get: async (index) => decodeValue(await at(index, (list) => list.get(index))) as Item,
    async set(index: number, item: Item): Promise<Item> {
      const text = handle.item(item);
      return decodeValue(await at(index, (list) => list.set(index, text))) as Item;
    },
    removeAt: async (index) => decodeValue(await at(index, (list) => list.removeAt(index))) as Item,
    indexOf: handle.method(handle.item, (list, item) => list.indexOf(item)),
    lastIndexOf: handle.method(handle.item, (list, item) => list.lastIndexOf(item)),
    async subList(start: number, end: number): Promise<Item[]> {
      whole(`The end of a part of ${handle.label}`, end, whole(subject, start, 0));
      return decodeAll(await at(end, (list) => list.slice(start, end)));
    },
  };
}
