// Workers can run every task definition that this module exports.
import { defineTask, type Join } from 'drey';
import * as z from 'zod';

const RANGE_MAX = 50_000;

export const sum = defineTask({
  name: 'sum',
  process: (counts: number[]): number => counts.reduce((a, b) => a + b, 0),
});

/** Counts a short range itself, and splits a long one into two tasks. */
export const countPrimes = defineTask({
  name: 'count-primes',
  input: z.object({ from: z.number().int().min(0).default(0), below: z.number().int().min(0) }),
  process({ from, below }, ctx): number | Join<number> {
    if (below - from > RANGE_MAX) {
      const middle = Math.floor((from + below) / 2);
      return ctx.join([countPrimes({ from, below: middle }), countPrimes({ from: middle, below })], sum);
    }
    let count = 0;
    for (let n = from; n < below; n++) if (isPrime(n)) count++;
    return count;
  },
});

function isPrime(n: number): boolean {
  for (let divisor = 2; divisor * divisor <= n; divisor++) if (n % divisor === 0) return false;
  return n > 1;
}
