import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { decodeValue, encodeCanonical, encodeValue, VALUE_BYTES_MAX } from '../../../src/tasks/values/codec.ts';
import { NESTING_MAX } from '../../../src/tasks/values/tagging.ts';

const roundTrip = (value: unknown) => decodeValue(encodeValue(value));
const refusal = (text: string) =>
  expect.objectContaining({ code: 'INVALID_VALUE', message: expect.stringContaining(text) });

describe('the stored form', () => {
  it.each([
    [{ a: [1, 'b', null, true] }, '{"a":[1,"b",null,true]}'],
    [undefined, '{"$drey":"undefined"}'],
    [-0, '-0'],
    [NaN, '{"$drey":"number","value":"NaN"}'],
    [-Infinity, '{"$drey":"number","value":"-Infinity"}'],
    [12n, '{"$drey":"bigint","value":"12"}'],
    [new Date(0), '{"$drey":"date","value":"1970-01-01T00:00:00.000Z"}'],
    [new Date(NaN), '{"$drey":"date","value":null}'],
    [new Int16Array([0, -2]).subarray(1), '{"$drey":"Int16Array","value":"/v8="}'],
    [new Uint8Array([7]).buffer, '{"$drey":"ArrayBuffer","value":"Bw=="}'],
    [new Uint8Array([0, 1, 2]).subarray(1), '{"$drey":"bytes","value":"AQI="}'],
    [Buffer.from([1, 2]), '{"$drey":"buffer","value":"AQI="}'],
    [new Set([1, 2]), '{"$drey":"set","value":[1,2]}'],
    [new Map([['a', 1]]), '{"$drey":"map","value":[["a",1]]}'],
    [{ $drey: 1 }, '{"$drey":"object","value":[["$drey",1]]}'],
  ])('of %o is %s', (value, text) => {
    expect(encodeValue(value)).toBe(text);
    expect(decodeValue(text)).toStrictEqual(value);
  });

  it.each(['{"$drey":"regexp"}', '{"$drey":"bigint","value":"1.5"}', '{"$drey":"map","value":[1]}'])(
    '%s is refused',
    (text) => expect(() => decodeValue(text)).toThrow(refusal('not a well-formed tagged value')),
  );
});

describe('a round trip', () => {
  it('keeps any value, on one line, and leaves the original alone', () => {
    const values = fc.anything({
      key: fc.oneof(fc.constantFrom('$drey', 'value', 'toJSON'), fc.string()),
      withBigInt: true,
      withDate: true,
      withMap: true,
      withSet: true,
      withUnicodeString: true,
    });
    const property = fc.property(fc.tuple(values, fc.uint8Array()), (value) => {
      const before = fc.stringify(value);
      expect(encodeValue(value)).not.toMatch(/[\t\n]/);
      expect(roundTrip(value)).toStrictEqual(value);
      expect(fc.stringify(value)).toBe(before);
    });
    fc.assert(property, { seed: 1, numRuns: 500 });
  });

  it('keeps what only looks like a tag', () => {
    const value = [{ $drey: 'undefined' }, { $drey: 'number', value: '-0' }, '{"$drey":"number","value":"-0"}', -0];
    expect(roundTrip(value)).toStrictEqual(value);
  });

  it.each([{}, { $drey: 1 }])('keeps __proto__ as a key, beside %o', (rest) => {
    const back = roundTrip({ ['__proto__']: new Date(0), ...rest });
    expect(Object.getPrototypeOf(back)).toBe(Object.prototype);
    expect(Object.getOwnPropertyDescriptor(back, '__proto__')?.value).toEqual(new Date(0));
  });
});

describe('any JSON with tags in it', () => {
  it('decodes to a value that can be stored again, or is refused by name', () => {
    const tags = fc.constantFrom('undefined', 'number', 'bigint', 'date', 'bytes', 'buffer', 'set', 'map', 'object');
    const { json } = fc.letrec((tie) => ({
      json: fc.oneof(
        { maxDepth: 4 },
        fc.oneof(fc.jsonValue({ maxDepth: 1 }), fc.constantFrom('NaN', '-0', '12', 'AQI=', '2020-02-30', '__proto__')),
        fc.array(tie('json'), { maxLength: 2 }),
        fc.record({ $drey: fc.oneof(tags, tie('json')), value: tie('json') }, { requiredKeys: ['$drey'] }),
      ),
    }));
    const outcomes = new Set<string>();
    const property = fc.property(json, (given) => {
      let value: unknown;
      try {
        value = decodeValue(JSON.stringify(given));
      } catch (error) {
        outcomes.add('refused');
        expect(error).toEqual(refusal('not a well-formed tagged value'));
        return;
      }
      outcomes.add('decoded');
      expect(roundTrip(value)).toStrictEqual(value);
    });
    fc.assert(property, { seed: 1, numRuns: 2000 });
    expect(outcomes.size).toBe(2);
  });
});

describe('a refusal', () => {
  it.each([
    [() => 1, 'it is a function'],
    [{ a: [0, Symbol('s')] }, 'value.a[1] is a symbol'],
    [{ 'b c': /x/ }, 'value["b c"] is an instance of RegExp'],
    [new Map([['k', new WeakSet()]]), 'value.get("k") is an instance of WeakSet'],
    [[new (class Bag extends Set {})()], 'value[0] is an instance of Bag'],
    [{ [Symbol('s')]: 1 }, 'it is an object with a symbol key'],
  ])('names the path: %#', (value, text) => expect(() => encodeValue(value)).toThrow(refusal(text)));

  it('tells a cycle from a shared part', () => {
    const part: unknown[] = [];
    const value = { a: part, b: part };
    expect(roundTrip(value)).toEqual({ a: [], b: [] });
    part.push(value);
    expect(() => encodeValue(value)).toThrow(refusal('value.a[0] is a circular reference'));
  });

  it.each([
    ['arrays', (inner: unknown) => [inner]],
    ['maps', (inner: unknown) => new Map([[1, inner]])],
    ['look-alikes', (inner: unknown) => ({ $drey: inner })],
  ])('comes just past the limit of nested %s', (_, wrap) => {
    const deepest = Array.from({ length: NESTING_MAX }).reduce(wrap, 1n);
    expect(encodeValue(roundTrip(deepest))).toBe(encodeValue(deepest));
    expect(encodeCanonical(deepest)).toBe(encodeValue(deepest));
    expect(() => encodeValue(wrap(deepest))).toThrow(refusal('nested more than 1000'));
  });

  it('comes just past the limit of size, in bytes', () => {
    const largest = 'é'.repeat(VALUE_BYTES_MAX / 2 - 1);
    expect(Buffer.byteLength(encodeValue(largest))).toBe(VALUE_BYTES_MAX);
    expect(() => encodeValue(`${largest}a`)).toThrow(refusal('16 MiB'));
  });
});

describe('the canonical form', () => {
  it('ignores the order of keys and members', () => {
    const property = fc.property(fc.dictionary(fc.string(), fc.jsonValue({ maxDepth: 2 })), (record) => {
      const [forward, backward] = [Object.entries(record), Object.entries(record).reverse()].map((entries) =>
        encodeCanonical([Object.fromEntries(entries), new Map(entries), new Set(entries)]),
      );
      expect(backward).toBe(forward);
    });
    fc.assert(property, { seed: 1 });
  });

  it('tells different values apart', () => {
    const values = [1, '1', 1n, [1, 2], [2, 1], new Set([1, 2]), new Map([[1, 2]]), new Map([[2, 1]]), {}, null, NaN];
    expect(new Set(values.map((value) => encodeCanonical(value))).size).toBe(values.length);
  });

  it('takes -0 for 0 wherever it stands, as the keys of a Map do', () => {
    expect([-0, [1, -0], { x: -0 }].map((key) => encodeCanonical(key))).toEqual(['0', '[1,0]', '{"x":0}']);
  });
});
