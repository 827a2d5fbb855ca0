import { expect, it } from 'vitest';
import type { Entry, EntryEvent } from '../../../src/grid/grid.ts';
import type { Subject } from './subject.ts';

export function mapConformance(subject: Subject) {
  const newMap = () => subject.grid.map(subject.name());

  it('answers the earlier value from each write', async () => {
    const map = newMap();
    expect(await map.replace('a', '0')).toBeNull();
    expect(await map.get('a')).toBeNull();
    expect(await map.putIfAbsent('a', '')).toBeNull();
    expect(await map.putIfAbsent('a', '1')).toBe('');
    expect(await map.put('a', '2')).toBe('');
    expect(await map.replace('a', '3')).toBe('2');
    expect(await map.containsKey('a')).toBe(true);
    expect(await map.remove('a')).toBe('3');
    expect(await map.remove('a')).toBeNull();
    expect(await map.containsKey('a')).toBe(false);
  });

  it('lets one of many equal compare-and-sets win', async () => {
    const map = newMap();
    expect(await map.replaceIfSame('a', '', '1')).toBe(false);
    await map.set('a', '');
    const won = await Promise.all(['1', '2', '3', '4'].map((value) => map.replaceIfSame('a', '', value)));
    expect(won.filter(Boolean)).toHaveLength(1);
    expect(await map.removeIfSame('a', '')).toBe(false);
    expect(await map.removeIfSame('a', String(won.indexOf(true) + 1))).toBe(true);
    expect(await map.size()).toBe(0);
  });

  it('stores any text, in bulk', async () => {
    const map = newMap();
    const entries: Entry[] = [
      ['', 'empty'],
      ['__proto__', '\0\n"'],
      ['a@b', '🐿️ é'],
      ['big', 'é'.repeat(1e6)],
    ];
    await map.setAll([]);
    await map.setAll(entries);
    expect(new Map(await map.entries())).toEqual(new Map(entries));
    expect((await map.keys()).sort()).toEqual(entries.map(([key]) => key));
    expect(await map.getAll(['', 'absent', ''])).toEqual([['', 'empty']]);
    expect(await map.getAll([])).toEqual([]);
    await map.delete('big');
    expect(await map.size()).toBe(3);
    await map.clear();
    expect(await map.entries()).toEqual([]);
  });

  it('applies calls on one key in the order they were made', async () => {
    const map = newMap();
    expect(await Promise.all([map.put('a', '1'), map.put('a', '2'), map.get('a')])).toEqual([null, '1', '2']);
  });

  it('expires an entry, unless a later write cleared its time-to-live', async () => {
    const map = newMap();
    const kept = ['replace', 'replaceIfSame', 'set', 'setAll'];
    await Promise.all([
      ...kept.map((key) => map.set(key, 'old', 2000)),
      map.replace('replace', 'new'),
      map.replaceIfSame('replaceIfSame', 'old', 'new'),
      map.set('set', 'new'),
      map.setAll([['setAll', 'new']]),
      map.put('put', 'x', 1),
      map.putIfAbsent('putIfAbsent', 'x', 0),
      map.set('last', 'x', 2001),
    ]);
    expect(await map.get('last')).toBe('x');
    await expect.poll(() => map.get('last')).toBeNull();
    expect((await map.keys()).sort()).toEqual(kept);
  });

  it('tells listeners of changes, until they leave', async () => {
    const map = newMap();
    const all: EntryEvent[] = [];
    const one: EntryEvent[] = [];
    const stopAll = await map.listen(null, (event) => all.push(event));
    const stopOne = await map.listen('a', (event) => one.push(event));
    await map.set('b', '0');
    await map.put('a', '1');
    await map.set('a', '2');
    await map.remove('a');
    await map.set('a', '3');
    await map.delete('a');
    await expect.poll(() => [all.length, one.length]).toEqual([6, 5]);
    expect(one).toEqual([
      { type: 'added', key: 'a', value: '1', oldValue: null },
      { type: 'updated', key: 'a', value: '2', oldValue: '1' },
      { type: 'removed', key: 'a', value: null, oldValue: '2' },
      { type: 'added', key: 'a', value: '3', oldValue: null },
      { type: 'removed', key: 'a', value: null, oldValue: null },
    ]);
    await stopOne();
    await map.set('a', '4', 1000);
    await expect
      .poll(async () => (await map.get('a')) ?? all.at(-1))
      .toEqual({ type: 'expired', key: 'a', value: null, oldValue: '4' });
    expect(one).toHaveLength(5);
    await stopAll();
  });

  it('comes back empty after a destroy, without its listeners', async () => {
    const name = subject.name();
    const map = subject.grid.map(name);
    await map.set('a', '1');
    const heard: string[] = [];
    await map.listen(null, () => heard.push('before'));
    await subject.grid.destroy('map', name);
    await map.listen(null, () => heard.push('after'));
    await map.set('b', '2');
    expect(await map.entries()).toEqual([['b', '2']]);
    await expect.poll(() => heard).toEqual(['after']);
  });
}
