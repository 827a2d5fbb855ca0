/** The member attribute that gives a member's heap, in mebibytes. Hazelcast tells a client nothing of it. */
export const HEAP_ATTRIBUTE = 'drey.heapMb';

/** Implements `Grid.heapBytes`. Partitions are spread evenly, so the smallest heap is the measure of all. */
export function heapBytesOf(members: { liteMember: boolean; attributes?: Map<string, string> }[]): number | null {
  const holders = members.filter(({ liteMember }) => !liteMember);
  const heapsMb = holders.map(({ attributes }) => Number(attributes?.get(HEAP_ATTRIBUTE))).filter((mb) => mb > 0);
  if (heapsMb.length === 0) return null;
  // Each entry has a backup, and the others must be able to take over from one that is lost.
  return Math.min(...heapsMb) * 2 ** 20 * Math.max(1, (holders.length - 1) / 2);
}
