export function median(values) {
  return values.toSorted((a, b) => a - b)[values.length >> 1];
}

export async function secondsOf(action) {
  const start = performance.now();
  await action();
  return (performance.now() - start) / 1000;
}

/**
 * Takes the median of each trial's figure. One round warms up and is dropped, and the trials take turns, so that a
 * slow minute falls on all of them.
 */
export async function compare(trials, rounds) {
  const figures = Object.fromEntries(Object.keys(trials).map((name) => [name, []]));
  for (let round = 0; round <= rounds; round++) {
    for (const [name, trial] of Object.entries(trials)) figures[name].push(await trial());
  }
  return Object.fromEntries(Object.entries(figures).map(([name, all]) => [name, median(all.slice(1))]));
}

/** The most that this process holds while `action` runs. */
export async function peakHeapMb(action, everyMs = 100) {
  let peak = 0;
  const timer = setInterval(() => (globalThis.gc(), (peak = Math.max(peak, process.memoryUsage().heapUsed))), everyMs);
  await action();
  clearInterval(timer);
  return peak / 2 ** 20;
}
