/**
 * A task's id is 26 characters. The first 20 are a hash of its parent's id, which its siblings share, and the rest is
 * its index among them. So a retry names the same children, and an id is as short at depth 100,000 as at the root,
 * whose id is the run's ULID.
 */
const DIGITS = '0123456789ABCDEFGHJKMNPQRSTVWXYZ';
const CODES: number[] = Array.from(DIGITS, (digit) => digit.charCodeAt(0));
const SIBLINGS_LENGTH = 20;
const NEXT_INDEX = 2 ** 30 - 1;

function code(bits: number, shift: number): number {
  return CODES[(bits >>> shift) & 31]!;
}

function digits(bits: number): string {
  return String.fromCharCode(code(bits, 20), code(bits, 15), code(bits, 10), code(bits, 5), code(bits, 0));
}

function avalanche(bits: number): number {
  const once = Math.imul(bits ^ (bits >>> 16), 0x85ebca6b);
  const twice = Math.imul(once ^ (once >>> 13), 0xc2b2ae35);
  return twice ^ (twice >>> 16);
}

/** A 20-character hash. It is quick and well mixed, but no defence against an adversary. */
export function digest(text: string, seed: number = 0): string {
  let a = 0x243f6a88 ^ seed;
  let b = 0x13198a2e;
  let c = 0x299f31d0;
  let d = 0x452821e6;
  for (let i = 0; i < text.length; i++) {
    a = avalanche(a ^ text.charCodeAt(i)) + d;
    b = avalanche(b + a);
    c = (Math.imul(c, 0x9e3779b1) + b) | 0;
    d = (((d << 11) | (d >>> 21)) ^ c) | 0;
  }
  return digits(avalanche(a + c)) + digits(avalanche(b ^ d)) + digits(avalanche(c + b)) + digits(avalanche(d + a));
}

/** One of `count` places, evenly and always the same for a text. */
export function placeOf(text: string, count: number): number {
  return parseInt(digest(text).slice(0, 6), 36) % count;
}

/** What a task adds and what it joins are two sets of siblings. The second also names the join. */
export function siblingsOf(parentId: string, role: 'added' | 'joined'): string {
  return digest(parentId, role === 'added' ? 1 : 2);
}

export function childId(siblings: string, index: number): string {
  return siblings + DIGITS[index >>> 25]! + digits(index);
}

/** The id of the task that takes a join's values. */
export function nextId(siblings: string): string {
  return childId(siblings, NEXT_INDEX);
}

export function siblingsPart(id: string): string {
  return id.slice(0, SIBLINGS_LENGTH);
}

export function indexPart(id: string): number {
  let index = 0;
  for (let i = SIBLINGS_LENGTH; i < id.length; i++) index = index * 32 + DIGITS.indexOf(id[i]!);
  return index;
}
