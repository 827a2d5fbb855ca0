import fc from 'fast-check';
import { expect, it } from 'vitest';
import { encodeValue } from '../../../src/tasks/values/codec.ts';
import { copyAgain, NOT_SIMPLE, quickCopy } from '../../../src/tasks/values/quick-copy.ts';

it('a quick copy encodes as its original does', () => {
  const anything = fc.anything({ withBigInt: true, withDate: true, withUint8Array: true, withSparseArray: true });
  let copied = 0;
  const property = fc.property(anything, (value) => {
    const copy = quickCopy(value);
    if (copy === NOT_SIMPLE) return;
    copied++;
    expect(encodeValue(copyAgain(copy))).toBe(encodeValue(value));
  });
  fc.assert(property, { seed: 1, numRuns: 1000 });
  expect(copied).toBeGreaterThan(100);
});

it('leaves to the codec whatever that might refuse', () => {
  const cycle = {};
  cycle.self = cycle;
  for (const value of [cycle, [() => {}], { [Symbol('key')]: 1 }, { at: new URL('file:///') }, 'x'.repeat(20_000)]) {
    expect(quickCopy(value)).toBe(NOT_SIMPLE);
  }
});
