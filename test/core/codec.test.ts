import { readFileSync } from 'node:fs';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { Ledger } from '../../src/core/fold/ledger.ts';
import { CHECKPOINT, decodeMessage, encodeMessage } from '../../src/core/protocol/codec.ts';
import { FORMAT, writeForm } from '../../src/core/protocol/format.ts';

/** A topic as the engine wrote it. */
const LOG: string[] = JSON.parse(
  readFileSync(new URL('../fixtures/formats/format-1.json', import.meta.url), 'utf8'),
).topic;
const SEED = 1;

/** Folds what a poller would, and then goes through a checkpoint. Returns how many texts were refused. */
function foldAll(texts: string[]) {
  const ledger = new Ledger();
  let refused = 0;
  for (const message of texts.map(decodeMessage)) {
    if (message.type === 'foreign') refused += Number(message.reason.length > 0);
    else if (message.type !== 'hint' && message.type !== 'spilled') ledger.fold(message);
  }
  const checkpoint = { position: { cursor: 0, recent: [] }, ledger: ledger.snapshot(), inFlight: [] };
  new Ledger(CHECKPOINT.read(CHECKPOINT.write(checkpoint)).ledger).lose('a test');
  return refused;
}

function pathsOf(json, path: string[] = []): string[][] {
  if (typeof json !== 'object' || json === null) return [];
  return Object.keys(json).flatMap((key) => [[...path, key], ...pathsOf(json[key], [...path, key])]);
}

function withValue(text: string, path: string[], value: unknown) {
  const json = JSON.parse(text);
  path.slice(0, -1).reduce((parent, key) => parent[key], json)[path.at(-1)!] = value;
  return JSON.stringify(json);
}

const odd = fc.oneof(
  fc.constantFrom(undefined, null, -1, 0, 1, 1.5, 2 ** 53, '', '#', '__proto__', 'constructor', true, [], [[]], {}),
  fc.jsonValue({ maxDepth: 2 }),
);
const places = LOG.flatMap((text, at) => pathsOf(JSON.parse(text)).map((path) => ({ at, path })));

describe('the message decoder', () => {
  it('gives back every real message, whatever its texts hold', () => {
    const property = fc.property(fc.constantFrom(...LOG), fc.string({ unit: 'binary' }), (text, word) => {
      const json = JSON.parse(text, (key, value) => (/^(run|key|invocation)$/.test(key) ? word : value));
      const { drey: _, id, ...message } = decodeMessage(JSON.stringify({ ...json, drey: FORMAT }));
      expect(decodeMessage(encodeMessage(id, message))).toEqual({ drey: FORMAT, id, ...message });
      // What format 1 stored is still laid out as it was.
      expect(JSON.parse(encodeMessage(id, message))).toMatchObject({ ...json, drey: FORMAT });
    });
    fc.assert(property, { seed: SEED, numRuns: 300 });
    expect(foldAll(LOG)).toBe(0);
  });

  it('gives a reason for any other text, and for a message that is cut short', () => {
    const cut = fc.tuple(fc.constantFrom(...LOG), fc.nat()).map(([text, at]) => text.slice(0, at % text.length));
    const hollow = fc.tuple(fc.constantFrom('commit', 'calls', 'ended', 'orders', 'toString'), odd);
    const texts = fc.oneof(
      fc.string({ unit: 'binary' }),
      fc.json(),
      cut,
      hollow.map(([type, run]) => JSON.stringify({ drey: FORMAT, type, run })),
    );
    fc.assert(
      fc.property(texts, (text) => foldAll([text]) === 1),
      { seed: SEED, numRuns: 1000 },
    );
  });

  it('lets no change to a field of a real message break the fold', () => {
    const outcomes = new Set<number>();
    const property = fc.property(fc.constantFrom(...places), odd, ({ at, path }, value) => {
      outcomes.add(foldAll(LOG.with(at, withValue(LOG[at]!, path, value))));
    });
    fc.assert(property, { seed: SEED, numRuns: 2000 });
    expect(outcomes).toEqual(new Set([0, 1]));
  });

  it('lets no state of a resumed run break the fold', () => {
    const chunks = places.filter(({ path }) => path.includes('snapshot') && path.at(-1) === 'pending');
    const state = fc.oneof(
      odd,
      odd.map((value) => ({ 0: value })),
      odd.map((value) => ({ 0: { 'get long:n': value } })),
    );
    const property = fc.property(
      fc.constantFrom(...chunks),
      fc.constantFrom('tries', 'receipts'),
      state,
      ({ at, path }, key, value) => {
        const {
          run,
          epoch,
          chunks: [[chunk]],
        } = JSON.parse(LOG[at]!).orders[path[1]!].snapshot;
        const sender = { run, epoch, invocation: 'i', execution: 'e', mailbox: 'm', round: 0, settled: 0 };
        const failure = { chunk, index: 0, attempt: 1, verdict: 'retry', id: '', message: '', stack: '' };
        foldAll([
          withValue(LOG[at]!, path.with(-1, key), value),
          writeForm({ type: 'calls', ...sender, calls: [[0, chunk, 0, 'long:n', 'get', 0]] }),
          writeForm({ type: 'ended', ...sender, crashed: true, failure }),
        ]);
      },
    );
    expect(() => fc.assert(property, { seed: SEED, numRuns: 500 })).not.toThrow();
  });

  it('lets no key of a call name what every object inherits', () => {
    const sorts = places.filter(({ path }) => path[0] === 'witnesses' && path[2] === '2');
    expect(sorts).not.toEqual([]);
    for (const { at, path } of sorts) expect(foldAll(LOG.with(at, withValue(LOG[at]!, path, 'constructor')))).toBe(1);
  });
});
