/**
 * A sum with nothing rounded away, so that the order of its terms cannot show. It is one number while that is exact, as
 * with whole amounts. Otherwise it is Shewchuk's expansion: parts whose bits do not overlap, the smallest first.
 */
export type ExactSum = number | number[];

/** What rounding took from `a + b` to give `sum`. */
function errorOf(a: number, b: number, sum: number): number {
  return Math.abs(a) < Math.abs(b) ? a - (sum - b) : b - (sum - a);
}

/** May change `sum`. */
export function addTerm(sum: ExactSum, term: number): ExactSum {
  if (typeof sum === 'number') {
    const next = sum + term;
    const error = errorOf(sum, term, next);
    return error === 0 || !Number.isFinite(next) ? next : [error, next];
  }
  let carried = term;
  let kept = 0;
  for (let i = 0; i < sum.length; i++) {
    const next = sum[i]! + carried;
    if (!Number.isFinite(next)) return next;
    const error = errorOf(sum[i]!, carried, next);
    if (error !== 0) sum[kept++] = error;
    carried = next;
  }
  sum[kept++] = carried;
  while (sum.length > kept) sum.pop();
  return sum;
}

export function addSums(earlier: ExactSum, later: ExactSum): ExactSum {
  return typeof later === 'number' ? addTerm(earlier, later) : later.reduce(addTerm, earlier);
}

/** The number nearest to the sum. */
export function rounded(sum: ExactSum): number {
  if (typeof sum === 'number') return sum;
  let total = 0;
  for (let i = sum.length - 1; i >= 0; i--) {
    const next = total + sum[i]!;
    const error = errorOf(total, sum[i]!, next);
    total = next;
    if (error === 0) continue;
    // The smaller parts matter only if this one fell halfway between two numbers, and they push it past.
    const neighbour = total + 2 * error;
    return neighbour - total === 2 * error && Math.sign(sum[i - 1] ?? 0) === Math.sign(error) ? neighbour : total;
  }
  return total;
}
