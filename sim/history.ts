/** A transaction that won. Each value is the name of its writer, and it read every key that it wrote. */
export interface Won {
  name: string;
  reads: [key: string, writer: string | null][];
  writes: string[];
}

/** Undefined if the transactions can be put in a serial order. Some of those that won may be missing. */
export function anomalyOf(history: Won[]): string | undefined {
  const byName = new Map(history.map((won) => [won.name, won]));
  const overwriters = new Map<string, Won>();
  for (const won of history) {
    for (const [key, writer] of won.reads.filter(([read]) => won.writes.includes(read))) {
      const other = overwriters.get(`${key} ${writer}`);
      if (other) return `A lost update: ${other.name} and ${won.name} both replaced the ${key} of ${writer}.`;
      overwriters.set(`${key} ${writer}`, won);
    }
  }
  // A transaction comes after those whose values it read, and before those that replaced them.
  const earlier = new Map(history.map((won) => [won, new Set<Won>()]));
  for (const won of history) {
    for (const [key, name] of won.reads) {
      const [writer, overwriter] = [byName.get(name ?? ''), overwriters.get(`${key} ${name}`)];
      if (writer) earlier.get(won)!.add(writer);
      if (overwriter && overwriter !== won) earlier.get(overwriter)!.add(won);
    }
  }
  const cycle = cycleIn(earlier);
  if (!cycle) return undefined;
  const kind = cycle.some(({ writes }) => writes.length === 0) ? 'A partial read' : 'Write skew';
  return `${kind}: ${cycle.map(({ name }) => name).join(', ')} each come before the other.`;
}

function cycleIn<Node>(edges: Map<Node, Set<Node>>): Node[] | undefined {
  const cleared = new Set<Node>();
  for (const start of edges.keys()) {
    const path = [start];
    while (path.length > 0) {
      const next = [...edges.get(path.at(-1)!)!].find((node) => !cleared.has(node));
      if (next === undefined) cleared.add(path.pop()!);
      else if (path.includes(next)) return path.slice(path.indexOf(next));
      else path.push(next);
    }
  }
  return undefined;
}
