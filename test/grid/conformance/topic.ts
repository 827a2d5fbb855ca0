import { expect, it } from 'vitest';
import type { Subject } from './subject.ts';

export function topicConformance(subject: Subject) {
  const newTopic = () => subject.grid.topic(subject.name());

  it('starts empty', async () => {
    const topic = newTopic();
    expect([await topic.head(), await topic.tail(), await topic.capacity()]).toEqual([0, -1, 10_000]);
    expect(await topic.append([])).toBe(-1);
    expect(await topic.read(7, 0, 10)).toEqual({ first: 7, items: [] });
  });

  it('reads back any text by sequence', async () => {
    const topic = newTopic();
    const items = ['a', '', '🐿️ é\0', 'é'.repeat(1e6)];
    expect(await topic.append(items)).toBe(3);
    expect(await topic.read(0, 0, 1000)).toEqual({ first: 0, items });
    expect(await topic.read(1, 1, 2)).toEqual({ first: 1, items: items.slice(1, 3) });
    expect(await topic.read(4, 0, 1)).toEqual({ first: 4, items: [] });
  });

  it('keeps each of many concurrent appends together', async () => {
    const topic = newTopic();
    const batches = Array.from({ length: 20 }, (_, n) => [`${n}a`, `${n}b`]);
    const lasts = await Promise.all(batches.map((batch) => topic.append(batch)));
    const { items } = await topic.read(0, 0, 1000);
    expect(lasts.map((last) => items.slice(last - 1, last + 1))).toEqual(batches);
  });

  it('overwrites the oldest items, and moves a read up to the head', async () => {
    const topic = newTopic();
    await topic.append(Array.from({ length: 10_005 }, (_, n) => String(n)));
    expect([await topic.head(), await topic.tail()]).toEqual([5, 10_004]);
    expect(await topic.read(0, 1, 2)).toEqual({ first: 5, items: ['5', '6'] });
    expect(await topic.read(9999, 0, 3)).toEqual({ first: 9999, items: ['9999', '10000', '10001'] });
  });

  it('holds each read until it has its minimum, and moves one past the end to the end', async () => {
    const topic = newTopic();
    await topic.append(['a']);
    const reads = [topic.read(1, 1, 10), topic.read(1, 2, 10), topic.read(50, 1, 10)];
    await topic.append(['b']);
    expect(await reads[0]).toEqual({ first: 1, items: ['b'] });
    expect(await reads[2]).toEqual({ first: 1, items: ['b'] });
    await topic.append(['c']);
    expect(await reads[1]).toEqual({ first: 1, items: ['b', 'c'] });
  });

  it('rejects a waiting read on destroy, and starts again at 0', async () => {
    const name = subject.name();
    const topic = subject.grid.topic(name);
    await topic.append(['a']);
    const waiting = topic.read(1, 1, 1).catch((error) => error);
    await topic.tail();
    await subject.grid.destroy('topic', name);
    expect(await waiting).toMatchObject({ code: 'UNAVAILABLE' });
    expect(await topic.append(['b'])).toBe(0);
  });

  it.each([
    [-1, 0, 1],
    [0, 3, 5],
    [0, 2, 1],
    [0, 0, 1001],
    [0.5, 0, 1],
  ])('refuses read(%d, %d, %d)', async (from, min, max) => {
    await expect(newTopic().read(from, min, max)).rejects.toMatchObject({
      name: 'DreyError',
      code: 'INVALID_ARGUMENT',
    });
  });
}
