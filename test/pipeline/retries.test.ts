import { setTimeout as sleep } from 'node:timers/promises';
import { definePipeline, fromItems } from 'drey/pipeline';
import { runAlgorithm } from 'drey/testing';
import { expect, test } from 'vitest';

test.each([
  [true, { status: 'COMPLETED', result: [2] }],
  [false, { status: 'TIMEOUT' }],
])('a part that overruns once, with retryOnTimeout %s', async (retryOnTimeout, state) => {
  let attempts = 0;
  const double = async (n: number) => {
    if (attempts++ === 0) await sleep(3000);
    return 2 * n;
  };
  const options = { name: 'slow', maxDurationMs: 1000, retryOnTimeout, backoff: { initialMs: 60_000 } };
  const slow = definePipeline({
    ...options,
    build: () => fromItems([1]).mapUsingServiceAsync({ create: () => null }, (_, n) => double(n)),
  });
  expect(await runAlgorithm(slow())).toMatchObject(state);
});

test('a bad backoff is refused', () => {
  const build = () => fromItems([1]);
  expect(() => definePipeline({ name: 'bad', build, backoff: { initialMs: -1 } })).toThrow('initialMs');
});
