import { randomUUID } from 'node:crypto';
import { DreyError } from '../../core/errors.ts';
import type { Shared, TaskContext } from '../../tasks/context.ts';
import { VALUE_BYTES_MAX } from '../../tasks/values/codec.ts';
import { isExchange, type Exchange, type Leg, type PlanSource } from '../plan/flow.ts';
import { readAll, sizesOf, type AnyParcel, type Lanes } from './parcels.ts';
import type { Phases } from './phases.ts';
import type { PhaseOutput, Share, Work, WorkResult } from './work.ts';

/** Keys are sent down many lanes, since how much they come to is known only afterwards. */
const LANES = { perTask: 4, min: 64, max: 1024 };
/** Lanes are then read together. Little data goes to as many tasks as sent it, up to this many. */
const PARTITIONS_OF_LITTLE = 16;
/** More goes to partitions of this size, which grows so that each read of a parcel is worth its round trip. */
const PARTITION_BYTES = { min: 4 * 2 ** 20, perParcel: 64 * 1024, max: 64 * 2 ** 20 };

/** The output of each phase that has finished. Format 1 carried them whole. */
export type Filled = (Shared<PhaseOutput> | PhaseOutput)[];

export function phaseOutputOf(exchange: Exchange, partitions: number, done: WorkResult[]): PhaseOutput {
  const parcels = exchange.inputs.map((_, input) =>
    done.flatMap((one): AnyParcel[] => (one.input === input ? (one.parcels ?? []) : [])),
  );
  return { partitions, parcels };
}

/** What the tasks of the next phase are to read. */
export async function sharesOf({ exchanges }: Phases, filled: Filled, ctx: TaskContext): Promise<Share[]> {
  const phase = filled.length;
  const handleOf = async (earlier: Exchange): Promise<Shared<PhaseOutput>> => {
    const output = filled[exchanges.indexOf(earlier)]!;
    return 'shared' in output ? output : ctx.share(output);
  };
  const sent = async (earlier: Exchange): Promise<unknown[]> =>
    readAll(ctx, (await ctx.read(await handleOf(earlier))).parcels[0]!);
  const splitsOf = async ({ origin }: Leg): Promise<unknown[]> => {
    if (!isExchange(origin)) return origin.splits(ctx, origin.parallelism, sent);
    const output = await handleOf(origin);
    return partitionsOf(origin, await ctx.read(output)).map((lanes) => ({ output, lanes }));
  };

  const shares: Share[] = [];
  for (const [input, { flow }] of exchanges[phase]!.inputs.entries()) {
    for (const [index, leg] of flow.entries()) {
      const broadcasts = await Promise.all(leg.needs.map(handleOf));
      for (const split of await splitsOf(leg)) shares.push({ phase, input, leg: index, split, broadcasts });
    }
  }
  return shares;
}

function partitionsOf({ single, parallelism }: Exchange, output: PhaseOutput): Lanes[] {
  const of = output.partitions;
  // A single partition runs even when empty, since an aggregate of nothing is still an item.
  if (single) return [{ from: 0, to: of, of }];
  const parcels = output.parcels.flat();
  const sizes = Array.from({ length: of }, () => 0);
  for (const parcel of parcels) sizesOf(parcel, of).forEach((size, lane) => (sizes[lane]! += size));
  const totalBytes = sizes.reduce((sum, size) => sum + size, 0);
  const { min, perParcel, max } = PARTITION_BYTES;
  const evenBytes = totalBytes / Math.min(parcels.length, PARTITIONS_OF_LITTLE);
  const targetBytes = parallelism ? 1 : Math.min(evenBytes, Math.max(min, perParcel * parcels.length), max);
  const partitions: Lanes[] = [];
  let bytes = Infinity;
  for (const [lane, size] of sizes.entries()) {
    if (size === 0) continue;
    if (bytes >= targetBytes) {
      partitions.push({ from: lane, to: lane, of });
      bytes = 0;
    }
    partitions.at(-1)!.to = lane + 1;
    bytes += size;
  }
  return partitions;
}

/** The source that a share reads, if a task must survey the share before the splits are known. */
export function surveyorOf({ exchanges }: Phases, { phase, input, leg, split }: Share): PlanSource['survey'] {
  const { origin } = exchanges[phase]!.inputs[input]!.flow[leg]!;
  return isExchange(origin) || !origin.survey?.isNeeded(split) ? undefined : origin.survey;
}

/** Puts splits in the place of the shares that were surveyed. `findings` are in the order of those. */
export function afterSurvey(phases: Phases, shares: readonly Share[], findings: unknown[]): Share[] {
  const settled: Share[] = [];
  for (let at = 0, found = 0; at < shares.length;) {
    const first = shares[at]!;
    const survey = surveyorOf(phases, first);
    const from = at++;
    if (!survey) {
      settled.push(first);
      continue;
    }
    while (shares[at]?.input === first.input && shares[at]!.leg === first.leg && surveyorOf(phases, shares[at]!)) at++;
    const drafts = shares.slice(from, at).map(({ split }) => split);
    for (const split of survey.settle(drafts, findings.slice(found, (found += drafts.length))))
      settled.push({ ...first, split });
  }
  return settled;
}

export function worksOf({ single, parallelism }: Exchange, shares: Share[]): { partitions: number; works: Work[] } {
  const count = shares.length;
  const partitions = single ? 1 : (parallelism ?? Math.max(LANES.min, Math.min(count * LANES.perTask, LANES.max)));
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
  const parcels = done.flatMap((one): AnyParcel[] => one.parcels ?? []);
  const tooLarge = (): DreyError =>
    new DreyError(
      'INVALID_VALUE',
      `The result of pipeline "${name}" is over the limit of ${VALUE_BYTES_MAX / 2 ** 20} MiB. End it with writeTo(toFiles(…)), or aggregate further.`,
    );
  // Before reading any of it. Characters can be fewer than bytes, which the engine then counts exactly.
  if (parcels.reduce((sum, { length }) => sum + length, 0) > VALUE_BYTES_MAX) throw tooLarge();
  return readAll(ctx, parcels);
}
