import { beforeAll, expect, it } from 'vitest';
import type { GridDocuments } from '../../../src/grid/grid.ts';
import type { Predicate } from '../../../src/grid/predicate.ts';
import type { Subject } from './subject.ts';

const DOCUMENTS = {
  a: { n: 1, s: 'apple', ok: true, in: { n: 5 }, list: [1], code: '7', wide: 1.5e21 },
  b: { n: 2.5, s: 'a%b\n.', ok: false, in: { n: 6 }, wide: 1.5e-7 },
  c: { n: 3, s: 'Cherry', in: 4 },
  d: { n: null },
  e: {},
};
const is = (attribute: string, op: string, value: unknown) => ({ op, attribute, value }) as Predicate;
const like = (pattern: string, attribute = 's'): Predicate => ({ op: 'like', attribute, pattern });

const QUERIES: [Predicate, string][] = [
  [is('n', 'equal', 1), 'a'],
  [is('n', 'equal', 2.5), 'b'],
  [is('n', 'equal', 1.5), ''],
  [is('n', 'equal', '3'), 'c'],
  [is('n', 'equal', null), 'de'],
  [is('n', 'notEqual', 1), 'bcde'],
  [is('n', 'notEqual', null), 'abc'],
  [is('ok', 'equal', false), 'b'],
  [is('ok', 'equal', 'true'), 'a'],
  [is('code', 'equal', 7), ''],
  [is('in.n', 'equal', 5), 'a'],
  [is('in.n', 'equal', null), 'cde'],
  [is('in', 'equal', 4), 'c'],
  [is('in', 'notEqual', 4), 'abde'],
  [is('list', 'equal', 1), ''],
  [is('constructor', 'equal', null), 'abcde'],
  [is('n', 'greaterThan', 1), 'bc'],
  [is('n', 'greaterEqual', 2.5), 'bc'],
  [is('n', 'lessThan', 1.5), 'a'],
  [is('n', 'lessEqual', 3), 'abc'],
  [is('s', 'lessThan', 'a'), 'c'],
  [is('wide', 'greaterThan', 1), 'a'],
  [{ op: 'between', attribute: 'n', from: 1, to: 2.5 }, 'ab'],
  [{ op: 'in', attribute: 'n', values: [2.5, 3, 9] }, 'bc'],
  [{ op: 'in', attribute: 's', values: ['apple', null] }, 'ade'],
  [{ op: 'in', attribute: 's', values: [] }, ''],
  [like('a%'), 'ab'],
  [like('_pp_e'), 'a'],
  [like('a\\%b_.'), 'b'],
  [like('appl.'), ''],
  [like('c%'), ''],
  [{ op: 'and', predicates: [like('a%'), is('n', 'greaterThan', 1)] }, 'b'],
  [{ op: 'or', predicates: [like('C%'), is('n', 'equal', 1)] }, 'ac'],
  [{ op: 'or', predicates: [1, 2, 2.5, 4, 5, null].map((n) => is('n', 'equal', n)) }, 'abde'],
  [{ op: 'and', predicates: [] }, 'abcde'],
  [{ op: 'or', predicates: [] }, ''],
  [{ op: 'not', predicate: like('a%') }, 'cde'],
  [{ op: 'not', predicate: is('n', 'greaterThan', 1) }, 'a'],
  [{ op: 'not', predicate: { op: 'not', predicate: is('n', 'lessThan', 3) } }, 'ab'],
  [{ op: 'not', predicate: { op: 'or', predicates: [is('n', 'lessEqual', 1), like('C%')] } }, 'b'],
  [{ op: 'not', predicate: { op: 'between', attribute: 'n', from: 1, to: 2 } }, 'bcde'],
  [{ op: 'not', predicate: is('in', 'equal', 4) }, 'abde'],
];

export function documentsConformance(subject: Subject) {
  let fruit: GridDocuments;
  beforeAll(async () => {
    fruit = subject.grid.documents(subject.name());
    await fruit.setAll(Object.entries(DOCUMENTS).map(([key, value]) => [key, JSON.stringify(value)]));
  });

  it.each(QUERIES)('finds by %j', async (predicate, keys) => {
    expect(
      (await fruit.query(predicate))
        .map(([key]) => key)
        .sort()
        .join(''),
    ).toBe(keys);
  });

  it.each([is('n', 'equal', 'many'), is('n', 'equal', true), like('1%', 'n')])('refuses %j', async (predicate) => {
    await expect(fruit.query(predicate)).rejects.toMatchObject({ code: 'INVALID_ARGUMENT' });
  });

  it('keeps the text of primitives and arrays, and queries primitives as "this"', async () => {
    const documents = subject.grid.documents(subject.name());
    await documents.setAll([
      ['five', '5'],
      ['nine', '9.5'],
      ['list', '[ 7 ]'],
      ['none', 'null'],
    ]);
    expect(await documents.get('list')).toBe('[ 7 ]');
    expect(await documents.get('none')).toBe('null');
    expect(await documents.query(is('n', 'equal', 5))).toEqual([]);
    await expect(documents.query(is('this', 'greaterThan', 6))).rejects.toMatchObject({ code: 'INVALID_ARGUMENT' });
    await documents.delete('list');
    expect(await documents.query(is('this', 'greaterThan', 6))).toEqual([['nine', '9.5']]);
  });

  it('compares and sets by text, in the name space of maps', async () => {
    const name = subject.name();
    const documents = subject.grid.documents(name);
    await documents.set('a', '{"n":1}');
    expect(await documents.replaceIfSame('a', '{"n": 1}', '"x"')).toBe(false);
    expect(await documents.replaceIfSame('a', '{"n":1}', '"é"')).toBe(true);
    expect(await subject.grid.map(name).get('a')).toBe('"é"');
    expect(await documents.query(like('_', 'this'))).toEqual([['a', '"é"']]);
    expect(await documents.removeIfSame('a', '"é"')).toBe(true);
  });
}
