export type Comparator<Item> = (a: Item, b: Item) => number;

/** A comparator of two items, or a function of one item that gives what to compare it by. */
export type Ordering<Item> = (a: Item, b: Item) => number | string | bigint | boolean | Date;

/** 1 puts the least first, and -1 the greatest. */
export type Direction = 1 | -1;

/**
 * The one order of all that sorts or picks. What is missing comes last in either direction. It has to be total: tasks
 * compare different pairs for each split, and `<` alone finds NaN equal to both 1 and 2.
 */
export function comparatorOf<Item>(ordering: Ordering<Item> | undefined, direction: Direction = 1): Comparator<Item> {
  if (!ordering) return (a, b) => compareKeys(a, b, direction);
  if (ordering.length < 2) {
    const keyOf = ordering as (item: Item) => unknown;
    return (a, b) => compareKeys(keyOf(a), keyOf(b), direction);
  }
  // A comparator hides its keys, but one that subtracts them gives NaN even for a missing key against itself.
  const lacksKey = (item: Item): boolean => Number.isNaN(Number(ordering(item, item)));
  const signOf = (a: Item, b: Item): number => {
    const answer = ordering(a, b);
    // From `a > b`, false means either less or equal.
    return (answer === false ? -Number(ordering(b, a)) : Number(answer)) * direction;
  };
  return (a, b) => {
    if (!isMissing(a) && !isMissing(b)) {
      const sign = signOf(a, b);
      return Number.isNaN(sign) ? Number(lacksKey(a)) - Number(lacksKey(b)) : sign;
    }
    const last = Number(isMissing(a)) - Number(isMissing(b));
    if (last === 0 || (a !== null && b !== null)) return last;
    try {
      // A comparator has a place of its own for null if it says the same both ways round.
      return signOf(a, b) * signOf(b, a) < 0 ? signOf(a, b) : last;
    } catch {
      return last;
    }
  };
}

function isMissing(key: unknown): boolean {
  return key == null || Number.isNaN(key instanceof Date ? key.getTime() : key);
}

/** The kinds of key, in ascending order. */
const [NUMERIC, TEXT, LIST, OTHER] = [0, 1, 2, 3];

function kindOf(key: unknown): number {
  if (typeof key === 'number' || typeof key === 'bigint' || typeof key === 'boolean') return NUMERIC;
  if (typeof key === 'string') return TEXT;
  return Array.isArray(key) || key instanceof Uint8Array ? LIST : OTHER;
}

/** A Date, or a library's decimal or instant, stands for its `valueOf`, and a URL for its text, as they do for `<`. */
function plainKey(key: unknown): unknown {
  if (typeof key !== 'object' || typeof key?.valueOf !== 'function' || kindOf(key) === LIST) return key;
  const value: unknown = key.valueOf();
  const { toString } = key as { toString: unknown };
  const isText = value === key && typeof toString === 'function' && toString !== Object.prototype.toString;
  return isText ? toString.call(key) : value;
}

export function compareKeys(left: unknown, right: unknown, direction: Direction = 1): number {
  const a = plainKey(left);
  const b = plainKey(right);
  if (isMissing(a) || isMissing(b)) return Number(isMissing(a)) - Number(isMissing(b));
  const kind = kindOf(a);
  if (kind !== kindOf(b)) return (kind - kindOf(b)) * direction;
  if (kind === LIST) return compareLists(a as unknown[], b as unknown[], direction);
  if (kind === OTHER) return 0;
  return a! < b! ? -direction : a! > b! ? direction : 0;
}

function compareLists(a: unknown[], b: unknown[], direction: Direction): number {
  for (let i = 0; i < a.length && i < b.length; i++) {
    const sign = compareKeys(a[i], b[i], direction);
    if (sign !== 0) return sign;
  }
  return (a.length - b.length) * direction;
}

/** Sorts in place if it can. `Array.sort` moves undefined to the end unasked, where a merge would not look for it. */
export function sorted<Item>(items: Item[], compare: Comparator<Item>): Item[] {
  if (!items.includes(undefined as Item)) return items.sort(compare);
  return [...items.keys()].sort((i, j) => compare(items[i]!, items[j]!)).map((i) => items[i]!);
}
