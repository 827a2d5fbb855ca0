import { randomUUID } from 'node:crypto';
import { DreyError } from '../../core/errors.ts';
import type { TaskContext } from '../../tasks/context.ts';
import { VALUE_BYTES_MAX } from '../../tasks/values/codec.ts';
import { isExchange, type Exchange, type Leg } from '../plan/flow.ts';
import { readAll, type Parcel } from './chunks.ts';
import type { Phases } from './phases.ts';
import type { Work, WorkResult } from './work.ts';

/** Unless told otherwise, an exchange has a partition for each task that fills it, up to this many. */
const PARTITIONS_MAX = 16;

/** What a finished phase left: by input, the parcels in the order of the tasks that sent them. */
export interface PhaseOutput {
  partitions: number;
  parcels: Parcel[][];
}

export function phaseOutputOf(exchange: Exchange, partitions: number, done: WorkResult[]): PhaseOutput {
  const parcels = exchange.inputs.map((_, input) =>
    done.flatMap((one) => (one.input === input ? (one.parcels ?? []) : [])),
  );
  return { partitions, parcels };
}

/** Plans the tasks of the next phase. `filled` holds the output of each phase that has finished. */
export async function planPhase(
  { exchanges }: Phases,
  filled: PhaseOutput[],
  ctx: TaskContext,
): Promise<{ partitions: number; works: Work[] }> {
  const phase = filled.length;
  const exchange = exchanges[phase]!;
  const contentOf = (earlier: Exchange): PhaseOutput => filled[exchanges.indexOf(earlier)]!;
  const splitsOf = async ({ origin }: Leg): Promise<unknown[]> => {
    if (!isExchange(origin)) return origin.splits(ctx, origin.parallelism);
    const { partitions, parcels } = contentOf(origin);
    const all = Array.from({ length: partitions }, (_, partition) =>
      parcels.map((sent) => sent.filter(({ lane }) => lane % partitions === partition)),
    );
    // A single partition runs even when empty, since an aggregate of nothing is still an item.
    return origin.single ? all : all.filter((inputs) => inputs.some((sent) => sent.length > 0));
  };

  const shares: Omit<Work, 'partitions' | 'part'>[] = [];
  for (const [input, { flow }] of exchange.inputs.entries()) {
    for (const [index, leg] of flow.entries()) {
      const broadcasts = leg.needs.map((needed) => contentOf(needed).parcels[0]!);
      for (const split of await splitsOf(leg)) shares.push({ phase, input, leg: index, split, broadcasts });
    }
  }
  const count = shares.length;
  const partitions = exchange.single ? 1 : (exchange.parallelism ?? Math.max(1, Math.min(count, PARTITIONS_MAX)));
  return {
    partitions,
    works: shares.map((share, index) => ({
      ...share,
      partitions,
      byRange: true,
      part: { index, count, id: randomUUID(), link: 0 },
    })),
  };
}

export async function resultOf({ sink }: Phases, done: WorkResult[], name: string, ctx: TaskContext): Promise<unknown> {
  if (sink) {
    await sink.commit?.(
      done.map(({ receipt }) => receipt),
      ctx,
    );
    return { written: done.reduce((sum, { written = 0 }) => sum + written, 0) };
  }
  const parcels = done.flatMap((one) => one.parcels ?? []);
  const tooLarge = (): DreyError =>
    new DreyError(
      'INVALID_VALUE',
      `The result of pipeline "${name}" is over the limit of ${VALUE_BYTES_MAX / 2 ** 20} MiB. End it with writeTo(toFiles(…)), or aggregate further.`,
    );
  // Before reading any of it. Characters can be fewer than bytes, which the engine then counts exactly.
  if (parcels.reduce((sum, { length }) => sum + length, 0) > VALUE_BYTES_MAX) throw tooLarge();
  return readAll(ctx, parcels);
}
