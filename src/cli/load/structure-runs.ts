import type { Meter } from './meter.ts';
import { payloadOf } from './payload.ts';
import { namesOf, type RunnerPlan } from './plan.ts';
import { allOf, pause, type Run, type LoadContext } from './runner.ts';

interface Batch {
  keys: string[];
  values: string[];
}

/** A run of the map, queue or topic runner: it writes every entry, reads it back and compares. */
export function structureRun(context: LoadContext, plan: RunnerPlan): Run {
  const names = namesOf(plan, context.clientId);
  /** By queue, what has been offered and not yet taken. Lanes that share a queue take each other's items. */
  const offered = new Map(names.map((name) => [name, new Set<string>()]));

  return async (structure, label, meter) => {
    const name = names[structure]!;
    /** `step` returns how many of the batch's entries came back right, or nothing if it only wrote. */
    const pass = async (step: (batch: Batch) => Promise<number | void>): Promise<void> => {
      for (let from = 0; from < plan.entries; from += plan.batchSize) {
        await pause(context, from > 0 ? plan.sleeps.betweenBatches : undefined);
        const indexes = Array.from({ length: Math.min(plan.batchSize, plan.entries - from) }, (_, i) => from + i);
        const keys = indexes.map((index) => `${structure}.${index}`);
        const right = await step({
          keys,
          values: indexes.map((index) => payloadOf(`${label}.${index}`, plan.entryBytes)),
        });
        if (typeof right === 'number') tally(meter, name, right, keys.length);
      }
    };

    if (plan.runner === 'map') {
      const map = context.grid.map(name);
      await pass(async ({ keys, values }) => {
        await allOf(keys.map((key, i) => meter.time(() => map.set(key, values[i]!))));
      });
      await pass(async ({ keys, values }) =>
        matches(values, await allOf(keys.map((key) => meter.time(() => map.get(key))))),
      );
    } else if (plan.runner === 'queue') {
      const [queue, waiting] = [context.grid.queue(name), offered.get(name)!];
      const isShared = !plan.appendIndex && plan.structures > 1;
      await pass(async ({ values }) => {
        if (isShared) for (const value of values) waiting.add(value);
        if (await meter.time(() => queue.addAll(values))) return;
        throw new Error(`The queue ${name} is full. Lower entries, or raise its max-size on the members.`);
      });
      await pass(async ({ values }) => {
        const taken = await meter.time(() => queue.drain(values.length));
        return isShared ? taken.filter((value) => waiting.delete(value)).length : matches(values, taken);
      });
    } else {
      const ring = context.grid.topic(name);
      // Each batch is read at once, before the ring can overwrite it.
      await pass(async ({ values }) => {
        const first = (await meter.time(() => ring.append(values))) - values.length + 1;
        return matches(values, (await meter.time(() => ring.read(first, 0, values.length))).items);
      });
    }
  };
}

function matches(written: string[], read: (string | null)[]): number {
  return written.filter((value, i) => value === read[i]).length;
}

function tally(meter: Meter, name: string, right: number, all: number): void {
  meter.entries += right;
  if (right < all)
    meter.fail(`${all - right} of ${all} entries of ${name} came back wrong or not at all.`, all - right);
}
