import { BadRecord, withoutLineEnd } from './records.ts';

export interface Table {
  /** One character, then a space if the file puts one after it. That space is optional in each row. */
  delimiter: string;
  /** As the header gives them: some may be empty or the same. */
  header: string[];
}

/** A quote counts only at the start of a field, as in `recordEnds`, with which this must agree. */
export function fieldsOf(record: string, delimiter: string): string[] {
  const line = withoutLineEnd(record);
  const separator = delimiter[0]!;
  const fields: string[] = [];
  for (let at = 0; at <= line.length;) {
    const isQuoted = at < line.length && line.charCodeAt(at) === 34;
    let close = at;
    let isEscaped = false;
    if (isQuoted) {
      close = line.indexOf('"', at + 1);
      for (; close >= 0 && line[close + 1] === '"'; isEscaped = true) close = line.indexOf('"', close + 2);
      if (close < 0) throw new BadRecord(`the quote that opens field ${fields.length + 1} is never closed`);
    }
    let end = line.indexOf(separator, close);
    if (end < 0) end = line.length;
    if (isQuoted && end > close + 1 && !/^[ \t]+$/.test(line.slice(close + 1, end)))
      throw new BadRecord(`field ${fields.length + 1} goes on after its closing quote. Write a quote within it as ""`);
    const field = isQuoted ? line.slice(at + 1, close) : line.slice(at, end);
    fields.push(isEscaped ? field.replaceAll('""', '"') : field);
    at = end + (delimiter.length > 1 && line[end + 1] === ' ' ? 2 : 1);
  }
  return fields;
}

export function isBlank(field: string): boolean {
  return field.trim() === '';
}

/** Distinct names for a header's, which may be empty or the same. */
export function keysOf(header: string[]): string[] {
  const given = new Set(header);
  const taken = new Set<string>();
  const counts = new Map<string, number>();
  return header.map((name, i) => {
    const base = name || `column${i + 1}`;
    let key = base;
    while (taken.has(key) || (key !== name && given.has(key))) {
      counts.set(base, (counts.get(base) ?? 1) + 1);
      key = `${base}_${counts.get(base)}`;
    }
    taken.add(key);
    return key;
  });
}

export function rowParser({ delimiter, header }: Table): (record: string) => Record<string, string> | undefined {
  const keys = keysOf(header);
  // Spreadsheets pad rows with empty cells, which are no columns unless they hold something.
  const width = header.findLastIndex((name) => name !== '') + 1;
  // A copy has each key as its own already, so assigning to __proto__ sets a field like any other.
  const template = Object.fromEntries(keys.slice(0, width).map((key) => [key, '']));
  return (record) => {
    const fields = fieldsOf(record, delimiter);
    if (fields.every(isBlank)) return undefined;
    const count = fields.length;
    if (count < width || (count > keys.length && !fields.slice(keys.length).every(isBlank)))
      throw new BadRecord(`${count} field${count === 1 ? '' : 's'}, but the header has ${keys.length}`);
    const row = { ...template };
    for (let i = 0; i < width; i++) row[keys[i]!] = fields[i]!;
    for (let i = width; i < count; i++) if (!isBlank(fields[i]!)) row[keys[i]!] = fields[i]!;
    return row;
  };
}
