import { setTimeout as delay } from 'node:timers/promises';
import { DreyError } from '../core/errors.ts';
import { refuseUnknownOptions } from '../core/options.ts';
import type { TaskContext } from '../tasks/context.ts';
import { flowFrom, type Batches } from './plan/flow.ts';
import { stageOf, type Stage } from './stages/stage.ts';

const IDLE_MS = 10;
const ITEM_SPLITS = 8;

export interface SourceBuffer<Item> {
  add(this: void, item: Item): void;
  addAll(this: void, items: Iterable<Item>): void;
  /** Says that the split has no more items. */
  close(this: void): void;
}

export interface SourceOptions<Item, State, Split> {
  name?: string;
  /** One task reads each of these values. `parallelism` is from `setLocalParallelism`. Default: one split, undefined. */
  splits?: (ctx: TaskContext, parallelism: number | undefined) => Split[] | Promise<Split[]>;
  /** Called once in each attempt. A retry starts its split again, and what the failed attempt read is dropped. */
  create?: (ctx: TaskContext, split: Split) => State | Promise<State>;
  /** Called over and over until it closes the buffer. Each call should add a modest batch. */
  fillBuffer: (state: State, buffer: SourceBuffer<Item>) => unknown;
  /** Called however the attempt ends, short of its process dying. */
  destroy?: (state: State) => unknown;
  /** Makes the source endless. Once a split's items are written, this gives the split that a new task reads next. */
  next?: (ctx: TaskContext, split: Split) => Split | Promise<Split>;
}

export function defineSource<Item, State = undefined, Split = undefined>(
  options: SourceOptions<Item, State, Split>,
): Stage<Item> {
  refuseUnknownOptions(options, ['name', 'splits', 'create', 'fillBuffer', 'destroy', 'next'], 'defineSource');
  const { name, splits, create, fillBuffer, destroy, next } = options;
  if (typeof fillBuffer !== 'function')
    throw new DreyError('INVALID_ARGUMENT', 'defineSource needs a fillBuffer function.');

  async function* read(split: unknown, ctx: TaskContext): Batches<Item> {
    const state = (await create?.(ctx, split as Split)) as State;
    let items: Item[] = [];
    let closed = false;
    const buffer: SourceBuffer<Item> = {
      add: (item) => void items.push(item),
      addAll(all): void {
        for (const item of all) items.push(item);
      },
      close: () => void (closed = true),
    };
    try {
      for (let idle = 0; !closed; items = []) {
        ctx.signal.throwIfAborted();
        await fillBuffer(state, buffer);
        idle = items.length > 0 ? 0 : idle + 1;
        if (items.length > 0) yield items;
        // A source that is waiting for something must not keep the event loop from bringing it.
        else if (idle > 100) await delay(IDLE_MS);
      }
    } finally {
      await destroy?.(state);
    }
  }
  const stage = stageOf<Item>(
    flowFrom({
      splits: async (ctx, wish) => (splits ? splits(ctx, wish) : [undefined]),
      read,
      next: next && ((split, ctx): unknown => next(ctx, split as Split)),
    }),
  );
  return name === undefined ? stage : stage.setName(name);
}

/** These items, in order. Every task runs `build`, so they must be the same each time. */
export function fromItems<Item>(items: Iterable<Item>): Stage<Item> {
  const all = [...items];
  return defineSource<Item, Item[], [number, number]>({
    splits(_, parallelism = ITEM_SPLITS) {
      const size = Math.ceil(all.length / parallelism);
      return Array.from({ length: size && Math.ceil(all.length / size) }, (_unused, i) => [i * size, (i + 1) * size]);
    },
    create: (_, [from, to]) => all.slice(from, to),
    fillBuffer(part, buffer) {
      buffer.addAll(part);
      buffer.close();
    },
  });
}
