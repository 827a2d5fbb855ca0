import type { GridRing } from '../../../grid/grid.ts';
import { whole } from './arguments.ts';
import type { Handle } from './handle.ts';

/** The capacity that a task asked for, which the grid's ring must be able to hold, or else the ring's own. */
export function capacityOf(handle: Handle<'topic'>, wanted: number | undefined): (ring: GridRing) => Promise<number> {
  const subject = `The capacity of ${handle.label}`;
  if (wanted !== undefined) whole(subject, wanted, 1);
  let most: number | undefined;
  return async (ring) => {
    most ??= await ring.capacity();
    return whole(subject, wanted ?? most, 1, most);
  };
}

/** Resolves once the ring has grown past `tail`. A blocking read cannot be cancelled, so an attempt's waits share one. */
export function growth({ scope, structure }: Handle<'topic'>, ring: GridRing, tail: number): Promise<unknown> {
  const parked = scope.local(`parked.${structure}`, () => new Map<number, Promise<unknown>>());
  let read = parked.get(tail);
  if (!read) parked.set(tail, (read = ring.read(tail + 1, 1, 1).finally(() => parked.delete(tail))));
  return read;
}
