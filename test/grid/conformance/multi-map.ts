import { expect, it } from 'vitest';
import type { Subject } from './subject.ts';

export function multiMapConformance(subject: Subject) {
  it('holds a set of values under each key', async () => {
    const map = subject.grid.multiMap(subject.name());
    expect(await Promise.all([map.put('a', '1'), map.put('a', ''), map.put('a', '1'), map.put('b', '1')])).toEqual([
      true,
      true,
      false,
      true,
    ]);
    expect((await map.get('a')).sort()).toEqual(['', '1']);
    expect(await map.get('absent')).toEqual([]);
    expect((await map.entries()).map(String).sort()).toEqual(['a,', 'a,1', 'b,1']);
    expect(await map.size()).toBe(3);
    expect([await map.valueCount('a'), await map.valueCount('absent')]).toEqual([2, 0]);
    expect([await map.containsValue(''), await map.containsValue('2')]).toEqual([true, false]);
    expect([await map.containsEntry('b', '1'), await map.containsEntry('b', '2')]).toEqual([true, false]);
    expect([await map.remove('b', '1'), await map.remove('b', '1')]).toEqual([true, false]);
    expect(await map.keys()).toEqual(['a']);
    expect((await map.removeAll('a')).sort()).toEqual(['', '1']);
    expect(await map.removeAll('a')).toEqual([]);
  });

  it('is emptied by clear and by destroy, which spare a map of its name', async () => {
    const name = subject.name();
    const map = subject.grid.multiMap(name);
    await subject.grid.map(name).set('a', 'kept');
    await map.put('a', '1');
    await map.clear();
    expect(await map.put('a', '1')).toBe(true);
    await subject.grid.destroy('multiMap', name);
    await map.put('b', '2');
    expect(await map.entries()).toEqual([['b', '2']]);
    expect(await subject.grid.map(name).get('a')).toBe('kept');
  });
}
