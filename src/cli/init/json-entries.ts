/** Adds entries to the object under a top-level key of valid JSON, which it makes if need be. No other character changes. */
export function addEntries(text: string, section: string, entries: Record<string, unknown>): string {
  if (Object.keys(entries).length === 0) return text;
  const sectionEnd = endOf(text, section);
  if (sectionEnd === undefined) return insert(text, text.lastIndexOf('}'), 0, { [section]: entries });
  return insert(text, sectionEnd, 1, entries);
}

/** The index of the brace that closes the section. */
function endOf(text: string, section: string): number | undefined {
  let depth = 0;
  let key: unknown;
  let end: number | undefined;
  for (const { 0: token, index } of text.matchAll(/"(?:[^"\\]|\\.)*"|[{}[\]]/g)) {
    if (token === '{' || token === '[') depth++;
    else if (token.startsWith('"')) key = depth === 1 ? JSON.parse(token) : key;
    else if (--depth === 1 && key === section) end = index;
  }
  return end;
}

/** Puts entries last in the object that closes at `end`, with the file's own indent and line ends. */
function insert(text: string, end: number, depth: number, entries: object): string {
  const before = text.slice(0, end).trimEnd();
  const isEmpty = before.endsWith('{');
  const indent = /^[ \t]+(?=")/m.exec(text)?.[0] ?? '';
  const newline = `${text.includes('\r\n') ? '\r\n' : '\n'}${indent.repeat(depth)}`;
  const body = JSON.stringify(entries, null, indent).slice(1, -1).replaceAll('\n', newline);
  return isEmpty ? before + body + text.slice(end) : `${before},${body.trimEnd()}${text.slice(before.length)}`;
}
