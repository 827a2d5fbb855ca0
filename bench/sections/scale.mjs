import { connectHazelcast } from '../../dist/grid/hazelcast/hazelcast-grid.js';
import { openDrey } from '../engines/drey.mjs';
import { compare, peakHeapMb, secondsOf } from '../measure.mjs';

const TASKS_EACH = 100;
const LONG_MS = 1000;

/** Microseconds a task at one size and at ten times that, and the poller's live heap. */
export async function scale(context) {
  const drey = await openDrey(context);
  const flat = (size) => drey.run('flat', size, { jobs: size + 1 });
  const tasks = (size) => async () => ((await secondsOf(() => flat(size))) * 1e6) / size;
  const algorithms = (count) => async () =>
    ((await secondsOf(() => Promise.all(Array.from({ length: count }, () => flat(TASKS_EACH))))) * 1e6) /
    count /
    TASKS_EACH;
  const heap = (size) => () => peakHeapMb(() => flat(size));
  const figures = {
    tasks: await compare({ small: tasks(200_000), large: tasks(2_000_000) }, context.rounds),
    algorithms: await compare({ small: algorithms(100), large: algorithms(1000) }, context.rounds),
    heap: await compare({ small: heap(200_000), large: heap(2_000_000) }, 1),
  };
  await drey.close();
  const growth = (name, { small, large }) => ({ name, value: large / small, max: 1.3 });
  const checks = [
    growth('time a task, 2,000,000 tasks against 200,000', figures.tasks),
    growth('time a task, 1,000 algorithms against 100', figures.algorithms),
    growth("poller's heap, 2,000,000 tasks against 200,000", figures.heap),
  ];
  return { figures, checks };
}

/** Whether short tasks are packed and long ones spread. */
export async function batching(context) {
  const { tasks, hazelcast } = context;
  const [pair, ten] = [await openDrey(context), await openDrey(context, 10)];
  const grid = await connectHazelcast({ config: { network: { clusterMembers: [hazelcast] } } });
  const ring = grid.topic(pair.topic);
  await pair.run('flat', 1_000_000, { jobs: 1_000_001 });
  // Every invocation appends at least one message.
  const invocations = (await ring.tail()) + 1;

  const spreadMs = (starts) => Math.max(...starts.map(({ at }) => at)) - Math.min(...starts.map(({ at }) => at));
  const short = Array(500).fill(0);
  const afterShort = async (drey, times) => (await drey.solve(tasks.blocks(short)), drey.solve(tasks.blocks(times)));
  const tenLong = () => afterShort(ten, Array(10).fill(LONG_MS));
  const figures = await compare(
    {
      workersForTenLongTasks: async () => new Set((await tenLong()).map(({ pid }) => pid)).size,
      // A fresh poller each time, which has yet to learn that this name can be long.
      async lastShortTaskBehindALongOneMs() {
        const fresh = await openDrey(context);
        for (let i = 0; i < 10; i++) await fresh.solve(tasks.blocks(short));
        const starts = await afterShort(fresh, [LONG_MS, ...short]);
        await fresh.close();
        return spreadMs(starts);
      },
    },
    context.rounds,
  );
  await Promise.all([pair.close(), ten.close(), grid.close()]);
  const checks = [
    { name: 'invocations for a million tasks', value: invocations, max: 3000 },
    { name: 'workers that ten long tasks ran on', value: figures.workersForTenLongTasks, min: 10 },
    // One slice of waiting, and at most one more to run them all.
    {
      name: 'slices until the last task behind a long one starts',
      value: figures.lastShortTaskBehindALongOneMs / 25,
      max: 2,
    },
  ];
  return { figures: { invocations, ...figures }, checks };
}
