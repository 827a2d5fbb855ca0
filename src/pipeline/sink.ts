import { DreyError } from '../core/errors.ts';
import { refuseUnknownOptions } from '../core/options.ts';
import type { TaskContext } from '../tasks/context.ts';
import { encodeUnbounded } from '../tasks/values/codec.ts';

/** A task's place among those that write. It is the same in every attempt, and follows the order of the items. */
export interface SinkPart {
  index: number;
  count: number;
  /** A pipeline always gives it. No other place has it, not even in a later algorithm of the same id. */
  id?: string;
  /** With an endless source, a chain of tasks shares each place. This is how many came before; otherwise it is 0. */
  link?: number;
}

/**
 * Where a pipeline's items go. A retried task sends its items again. To write each once, make `receive` safe to repeat,
 * or stage the items, name them in what `complete` returns, and publish them in `commit`.
 */
export interface Sink<Item, State = unknown, Receipt = unknown> {
  name?: string;
  create?(this: void, ctx: TaskContext, part: SinkPart): State | Promise<State>;
  receive(this: void, state: State, item: Item): unknown;
  /** Called after each batch of items. */
  flush?(this: void, state: State): unknown;
  /** Called after a task's last item. */
  complete?(this: void, state: State): Receipt | Promise<Receipt>;
  /** Called however the attempt ends, short of its process dying. */
  destroy?(this: void, state: State): unknown;
  /** Called once all have completed, with the receipt of the one attempt of each that counts. It can be retried too. */
  commit?(this: void, receipts: Receipt[], ctx: TaskContext): unknown;
}

/** For our sinks whose commit has much to do for each receipt: a part of that, which several tasks then do before it. */
export const PUBLISHERS = new WeakMap<object, (receipts: never[]) => Promise<void>>();

export function defineSink<Item, State = undefined, Receipt = undefined>(
  options: Sink<Item, State, Receipt>,
): Sink<Item> {
  refuseUnknownOptions(options, ['name', 'create', 'receive', 'flush', 'complete', 'destroy', 'commit'], 'defineSink');
  if (typeof options.receive !== 'function')
    throw new DreyError('INVALID_ARGUMENT', 'defineSink needs a receive function.');
  return options as Sink<Item>;
}

export function textOf(item: unknown): string {
  return typeof item === 'string' ? item : encodeUnbounded(item);
}

/** Writes a line to the task's log for each item. */
export function toLog<Item>(format: (item: Item) => string = textOf): Sink<Item> {
  return defineSink({ create: (ctx) => ctx.log, receive: (log, item: Item) => log.info(format(item)) });
}
