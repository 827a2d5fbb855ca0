import type { Entry, GridDocuments } from '../../grid/grid.ts';

// What a transaction writes ends in a stamp: white space that no other write has, and that JSON ignores. So a late
// compare-and-set never finds the text that it expects, even if the value has come back. An entry with no stamp is first
// reserved: given a stamp and the same value, or, if it does not exist, a vacancy, which reads as no entry.

const DIGITS = ' \t\n\r';
const ENDS = { written: ' ', reserved: '\t', vacant: '\n' };

/** A number as white space of at least this width. */
export function blanksOf(number: number, width: number): string {
  let blanks = '';
  for (let rest = number; rest > 0 || blanks.length < width; rest = Math.floor(rest / 4)) blanks += DIGITS[rest % 4];
  return blanks;
}

export function stamped(text: string, blanks: string, purpose: keyof typeof ENDS): string {
  return text + blanks + ENDS[purpose];
}

export function isStamped(text: string): boolean {
  return DIGITS.includes(text.at(-1)!);
}

export function isVacant(text: string | null | undefined): boolean {
  return text?.endsWith(ENDS.vacant) === true;
}

/** The map as tasks see it. Only `keys` and `size` show a vacancy, a moment before its value comes. */
export function withoutVacancies(map: GridDocuments): GridDocuments {
  const value = (text: string | null): string | null => (isVacant(text) ? null : text);
  const present = (entries: Entry[]): Entry[] => entries.filter(([, text]) => !isVacant(text));
  const get = (key: string): Promise<string | null> => map.get(key).then(value);
  const overrides: Partial<GridDocuments> = {
    get,
    getAll: (keys) => map.getAll(keys).then(present),
    entries: () => map.entries().then(present),
    query: (predicate) => map.query(predicate).then(present),
    containsKey: async (key) => (await get(key)) !== null,
    async putIfAbsent(key, text, ttlMs) {
      for (;;) {
        const found = await map.putIfAbsent(key, text, ttlMs);
        if (!isVacant(found)) return found;
        await map.removeIfSame(key, found!);
      }
    },
    listen: (key, listener) =>
      map.listen(key, (event) => {
        if (isVacant(event.value) || event.value?.endsWith(ENDS.reserved)) return;
        if (!isVacant(event.oldValue)) listener(event);
        else if (event.type === 'updated') listener({ ...event, type: 'added', oldValue: null });
      }),
  };
  return new Proxy(map, {
    get: (target, method: keyof GridDocuments): unknown => overrides[method] ?? Reflect.get(target, method),
  });
}
