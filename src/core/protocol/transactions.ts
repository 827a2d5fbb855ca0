import { digest } from './ids.ts';
import type { Operand } from './run.ts';

/** The wait queue in which transactions that have met a conflict take turns. */
export const TURNS = 'turns:';

/** The text of an entry that does not exist. */
export const ABSENT = '';

/** What a transaction did with one key. */
export interface Access {
  /** The map's name within its run. */
  map: string;
  key: string;
  /** The fingerprint of what it read. */
  read: string | null;
  /** It read what an earlier transaction of its worker wrote, before that one was judged. */
  isSpeculative: boolean;
  write: string | null;
  /** What the map held, stamp and all, which spares the poller a look. */
  hint: string | null;
}

/** A transaction whose function has ended, as the fold is asked to judge it. */
export interface Proposal {
  /** The maps held the writes of every version up to this before it began to read. */
  since: number;
  /** The serial of the call that gave it its turn, if it has one. */
  turn: number | null;
  /** Its value, or the error that it threw. One that threw writes nothing. */
  outcome: string;
  threw: boolean;
  accesses: Access[];
}

const ACCESS_FIELDS = 6;
const PLAIN_LENGTH_MAX = 32;

const FALLBACK = 'fallback-';

/** A transaction is named by its id, or else by its place among those with none. A fallback has places of its own. */
export function transactionName(idOrPlace: string | number, isFallback: boolean = false): string {
  if (typeof idOrPlace === 'string') return `transaction:id-${digest(idOrPlace)}`;
  return `transaction:${isFallback ? FALLBACK : ''}${idOrPlace}`;
}

/** Its place, if it has no id, and the field of a replay that counts such places. */
export function placeOfTransaction(name: string): [series: 'places' | 'fallbackPlaces', place: number | undefined] {
  const suffix = name.slice(name.indexOf(':') + 1);
  if (suffix.startsWith(FALLBACK)) return ['fallbackPlaces', Number(suffix.slice(FALLBACK.length))];
  return ['places', suffix.startsWith('id-') ? undefined : Number(suffix)];
}

/** The key of its receipt. */
export function receiptKey(name: string): string {
  return `commit ${name}`;
}

/** The same for equal texts, whatever their stamps. */
export function fingerprintOf(text: string): string {
  const bare = text.trimEnd();
  return bare.length > PLAIN_LENGTH_MAX ? `#${digest(bare)}` : bare;
}

/** Names a key among those of all a run's maps. */
export function entryName({ map, key }: Pick<Access, 'map' | 'key'>): string {
  return fingerprintOf(`${map} ${key}`);
}

export function writeProposal({ since, turn, outcome, threw, accesses }: Proposal): Operand[] {
  const operands: Operand[] = [since, turn, outcome, threw];
  for (const { map, key, read, isSpeculative, write, hint } of accesses)
    operands.push(map, key, read, isSpeculative, write, hint);
  return operands;
}

export function readProposal([since, turn, outcome, threw, ...rest]: Operand[]): Proposal {
  const accesses: Access[] = [];
  for (let at = 0; at < rest.length; at += ACCESS_FIELDS) {
    const [map, key, read, isSpeculative, write, hint] = rest.slice(at, at + ACCESS_FIELDS);
    accesses.push({ map, key, read, isSpeculative, write, hint } as Access);
  }
  return { since, turn, outcome, threw, accesses } as Proposal;
}
