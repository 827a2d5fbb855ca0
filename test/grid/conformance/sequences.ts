import { expect, it } from 'vitest';
import type { Subject } from './subject.ts';

export function sequencesConformance(subject: Subject) {
  it.each(['list', 'queue'] as const)('keeps the items of a %s in order until it is destroyed', async (kind) => {
    const name = subject.name();
    const items = subject.grid[kind](name);
    expect([await items.addAll([]), await items.addAll(['a', 'é', 'a', 'c', 'c', 'd'])]).toEqual([false, true]);
    expect([await items.containsAll(['d', 'a']), await items.containsAll(['a', 'x'])]).toEqual([true, false]);
    expect([await items.remove('a'), await items.remove('x')]).toEqual([true, false]);
    expect([await items.removeAll(['c']), await items.removeAll([])]).toEqual([true, false]);
    expect([await items.retainAll(['a', 'é']), await items.retainAll(['a', 'é'])]).toEqual([true, false]);
    expect(await items.toArray()).toEqual(['é', 'a']);
    await subject.grid.destroy(kind, name);
    expect(await items.size()).toBe(0);
  });

  it('reaches into a list by index, and answers null past its end', async () => {
    const list = subject.grid.list(subject.name());
    expect([await list.insert(0, ['a', 'a']), await list.insert(1, ['b', 'c'])]).toEqual([true, true]);
    expect([await list.indexOf('a'), await list.lastIndexOf('a'), await list.indexOf('x')]).toEqual([0, 3, -1]);
    expect([await list.set(1, 'B'), await list.removeAt(0), await list.get(0)]).toEqual(['b', 'a', 'B']);
    expect([await list.slice(1, 3), await list.slice(3, 3)]).toEqual([['c', 'a'], []]);
    const outside = [list.get(3), list.set(3, 'x'), list.removeAt(3), list.insert(4, ['x']), list.slice(0, 4)];
    expect(await Promise.all(outside)).toEqual([null, null, null, null, null]);
    expect(await list.toArray()).toEqual(['B', 'c', 'a']);
  });

  it('drains a queue from its oldest item', async () => {
    const queue = subject.grid.queue(subject.name());
    await queue.addAll(['a', 'b', 'c']);
    expect([await queue.peek(), await queue.drain(0), await queue.drain(2)]).toEqual(['a', [], ['a', 'b']]);
    expect([await queue.drain(9), await queue.drain(1), await queue.peek()]).toEqual([['c'], [], null]);
  });
}
