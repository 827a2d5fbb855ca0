import { openDrey } from '../engines/drey.mjs';
import { compare, peakHeapMb, secondsOf } from '../measure.mjs';

/** How often a second tasks read a number in a map and raise it, and the poller's live heap as keys are added. */
export async function transactions(context) {
  const { tasks, rounds } = context;
  const drey = await openDrey(context);
  const trial = (setting) => async () => {
    const { tasks: count, times, keys } = setting;
    const answer = keys === 0 ? count * times : times / keys;
    return (count * times) / (await secondsOf(() => drey.solve(tasks.raises(setting), { answer })));
  };
  const beside = (how, setting) =>
    compare({ other: trial({ ...setting, how }), transaction: trial({ ...setting, how: 'transaction' }) }, rounds);
  const rates = {
    'distinct keys': await beside('plain', { tasks: 1000, times: 30, keys: 1 }),
    'distinct keys, 100 at once': await beside('plain', { tasks: 100, times: 100, keys: 1 }),
    'a new key each time': await beside('plain', { tasks: 1000, times: 30, keys: 30 }),
    'one key': await beside('lock', { tasks: 100, times: 10, keys: 0 }),
  };
  const heapWith = (keys) => peakHeapMb(() => drey.solve(tasks.manyKeys(keys), { answer: keys }), 1000);
  const heap = { small: await heapWith(100_000), large: await heapWith(1_000_000) };
  await drey.close();
  const ratio = (name, min) => ({ name, value: rates[name].transaction / rates[name].other, min });
  const checks = [
    ratio('distinct keys', 0.5),
    ratio('distinct keys, 100 at once', 0.5),
    ratio('a new key each time', 0.5),
    ratio('one key', 1),
    { name: "poller's heap, a million keys against 100,000", value: heap.large / heap.small, max: 1.3 },
  ];
  return { figures: { ...rates, heap }, checks };
}
