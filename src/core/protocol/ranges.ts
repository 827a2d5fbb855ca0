/** A set of indexes, as sorted and disjoint half-open ranges. */
export type Ranges = [from: number, to: number][];

/** The parts of `ranges` that lie within [from, to). */
export function within(ranges: Ranges, from: number, to: number): Ranges {
  const found: Ranges = [];
  for (const [start, end] of ranges) {
    if (start >= to) break;
    if (end > from) found.push([Math.max(start, from), Math.min(end, to)]);
  }
  return found;
}

export function without(ranges: Ranges, from: number, to: number): Ranges {
  const left: Ranges = [];
  for (const [start, end] of ranges) {
    if (start < from) left.push([start, Math.min(end, from)]);
    if (end > to) left.push([Math.max(start, to), end]);
  }
  return left;
}

export function sizeOf(ranges: Ranges): number {
  return ranges.reduce((sum, [from, to]) => sum + to - from, 0);
}

export function covers(ranges: Ranges, from: number, to: number): boolean {
  return ranges.some(([start, end]) => start <= from && to <= end);
}
