import { openDrey } from '../engines/drey.mjs';
import { compare, peakHeapMb, secondsOf } from '../measure.mjs';

/** How often a second 100 tasks read a number in a map and raise it, and the poller's live heap as keys are added. */
export async function transactions(context) {
  const { tasks, rounds } = context;
  const drey = await openDrey(context);
  const trial = (how, times, keys) => async () => {
    const answer = keys === 0 ? 100 * times : times / keys;
    return (100 * times) / (await secondsOf(() => drey.solve(tasks.raises({ how, times, keys }), { answer })));
  };
  const beside = (other, times, keys) =>
    compare({ other: trial(other, times, keys), transaction: trial('transaction', times, keys) }, rounds);
  const rates = {
    'distinct keys': await beside('plain', 200, 10),
    'a new key each time': await beside('plain', 200, 200),
    'one key': await beside('lock', 20, 0),
  };
  const heapWith = (keys) => peakHeapMb(() => drey.solve(tasks.manyKeys(keys), { answer: keys }), 1000);
  const heap = { small: await heapWith(100_000), large: await heapWith(1_000_000) };
  await drey.close();
  const ratio = (name, min) => ({ name, value: rates[name].transaction / rates[name].other, min });
  const checks = [
    ratio('distinct keys', 0.5),
    ratio('a new key each time', 0.5),
    ratio('one key', 1),
    { name: "poller's heap, a million keys against 100,000", value: heap.large / heap.small, max: 1.3 },
  ];
  return { figures: { ...rates, heap }, checks };
}
