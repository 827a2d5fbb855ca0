import { DreyError } from '../../core/errors.ts';
import { ABSENT, entryName, fingerprintOf, type Access } from '../../core/protocol/transactions.ts';
import type { GridDocuments } from '../../grid/grid.ts';
import { encodeCanonical } from '../values/codec.ts';
import { encodeDocument, readDocument } from './document.ts';
import { documentsOf, listOf } from './map.ts';
import { structureName, type Scope } from './scope.ts';
import { isStamped } from './stamps.ts';

/** A map as one transaction sees it, with its own writes. A missing entry reads as null. */
export interface TransactionalMap<Key = unknown, Value = unknown> {
  get(key: Key): Promise<Value | null>;
  /** The entries that exist, in no order. */
  getAll(keys: Iterable<Key>): Promise<[Key, Value][]>;
  containsKey(key: Key): Promise<boolean>;
  /** Returns the value that was there before, as does `putIfAbsent`. */
  put(key: Key, value: Value): Promise<Value | null>;
  set(key: Key, value: Value): Promise<void>;
  putIfAbsent(key: Key, value: Value): Promise<Value | null>;
  delete(key: Key): Promise<void>;
}

/** What the function of `ctx.transaction` is given. It is of no use once that has ended. */
export interface Transaction {
  /** The map that `ctx.getMap` gives for this name. */
  getMap<Key = unknown, Value = unknown>(this: void, name: string): TransactionalMap<Key, Value>;
}

/** All that a transaction reads, writes and returns passes through the log and the poller. */
export const KEYS_MAX = 10_000;
const LENGTH_MAX = 4 * 2 ** 20;
const HINT_LENGTH_MAX = 256;

type Text = string | Promise<string>;

interface Entry {
  access: Access;
  /** Its text as the transaction sees it, once that has been asked for or written. */
  text?: Text;
  /** Counts the calls that replace it whatever it holds. */
  sets: number;
}

/** One run of a transaction's function: what it has read, and the writes that it holds back. */
export class Workspace {
  private readonly entries = new Map<string, Entry>();
  private readonly underWay: Promise<unknown>[] = [];
  private length = 0;
  private refusal: DreyError | undefined;
  private isOpen = true;
  private readonly scope: Scope;
  private readonly speculate: ((name: string) => string | undefined) | undefined;

  /** `speculate` gives what an entry will hold, if a write to it has been sent and not yet judged. */
  constructor(scope: Scope, speculate?: (name: string) => string | undefined) {
    this.scope = scope;
    this.speculate = speculate;
  }

  readonly transaction: Transaction = { getMap: (name) => this.openMap(name) };

  /** Waits for the calls that were not awaited. Rejects if a call was refused or a read failed, even if the function went on. */
  async close(outcome: string): Promise<Access[]> {
    this.isOpen = false;
    for (const pending of this.underWay) await pending;
    this.grow(outcome.length);
    return Array.from(this.entries.values(), ({ access }) =>
      access.write === null ? { ...access, hint: null } : access,
    ).filter(({ read, write }) => read !== null || write !== null);
  }

  private openMap<Key, Value>(name: string): TransactionalMap<Key, Value> {
    const map = structureName('map', name);
    this.checkOpen();
    const at = (key: Key): Entry => this.entry(map, encodeCanonical(key, `A key of map "${name}"`));
    const valueOf = (text: string): Value | null => (text === ABSENT ? null : readDocument(text));
    const encode = (value: Value, ttlMs: unknown): string => {
      if (ttlMs !== undefined)
        throw new DreyError('INVALID_ARGUMENT', 'A write in a transaction takes no time-to-live.');
      return encodeDocument(value, `A value of map "${name}"`);
    };
    return {
      get: async (key) => valueOf(await this.read(at(key))),
      containsKey: async (key) => (await this.read(at(key))) !== ABSENT,
      getAll: async (keys) => {
        this.checkOpen();
        const entries = [...new Set(listOf(keys, 'getAll takes an array of keys.').map(at))];
        const texts = await Promise.all(this.readAll(entries).map(async (text) => text));
        return entries.flatMap(({ access: { key } }, i): [Key, Value][] =>
          texts[i] === ABSENT ? [] : [[readDocument(key) as Key, valueOf(texts[i]!) as Value]],
        );
      },
      set: async (key, value, ttlMs?: unknown) => this.set(at(key), encode(value, ttlMs)),
      delete: async (key) => this.set(at(key), ABSENT),
      put: async (key, value, ttlMs?: unknown) => {
        const [entry, text] = [at(key), encode(value, ttlMs)];
        const before = this.read(entry);
        this.set(entry, text);
        return valueOf(await before);
      },
      putIfAbsent: async (key, value, ttlMs?: unknown) => {
        const [entry, text] = [at(key), encode(value, ttlMs)];
        const [before, { sets }] = [Promise.resolve(this.read(entry)), entry];
        const after = before.then((found) => {
          if (found === ABSENT && entry.sets === sets) this.write(entry, text);
          return found === ABSENT ? text : found;
        });
        await (entry.text = this.follow(after));
        return valueOf(await before);
      },
    };
  }

  private entry(map: string, key: string): Entry {
    this.checkOpen();
    let entry = this.entries.get(`${map} ${key}`);
    if (entry) return entry;
    entry = { access: { map, key, read: null, isSpeculative: false, write: null, hint: null }, sets: 0 };
    this.entries.set(`${map} ${key}`, entry);
    this.grow(key.length);
    return entry;
  }

  private read(entry: Entry): Text {
    if (this.knows(entry)) return entry.text!;
    const { access } = entry;
    const found = this.fetch(access.map, (map) => map.get(access.key));
    return (entry.text = this.follow(found.then((text) => noteRead(access, text))));
  }

  /** The entries are of one map. */
  private readAll(entries: Entry[]): Text[] {
    const missing = entries.filter((entry) => !this.knows(entry));
    if (missing.length > 0) {
      const keys = missing.map(({ access }) => access.key);
      const found = this.fetch(missing[0]!.access.map, async (map) => new Map(await map.getAll(keys)));
      for (const entry of missing)
        entry.text = this.follow(found.then((texts) => noteRead(entry.access, texts.get(entry.access.key))));
    }
    return entries.map(({ text }) => text!);
  }

  private knows(entry: Entry): boolean {
    if (entry.text !== undefined) return true;
    entry.text = this.speculate?.(entryName(entry.access));
    if (entry.text !== undefined) Object.assign(entry.access, { read: fingerprintOf(entry.text), isSpeculative: true });
    return entry.text !== undefined;
  }

  private fetch<Result>(name: string, call: (map: GridDocuments) => Promise<Result>): Promise<Result> {
    const { scope } = this;
    return scope.track(() => scope.own('map', name).then((gridName) => call(documentsOf(scope, gridName))));
  }

  private set(entry: Entry, text: string): void {
    this.write(entry, text);
    entry.sets++;
    entry.text = text;
  }

  private write({ access }: Entry, text: string): void {
    this.grow(text.length - (access.write?.length ?? 0));
    access.write = text;
  }

  private follow<Result>(pending: Promise<Result>): Promise<Result> {
    pending.catch(() => {});
    this.underWay.push(pending);
    return pending;
  }

  private grow(length: number): void {
    this.length += length;
    const excess =
      this.entries.size > KEYS_MAX
        ? `use ${KEYS_MAX} keys`
        : this.length > LENGTH_MAX &&
          `have ${LENGTH_MAX} characters of JSON (4 MiB) in its keys, its writes and its value`;
    if (excess)
      this.refusal ??= new DreyError(
        'INVALID_ARGUMENT',
        `A transaction can ${excess}, and this one has more. It wrote nothing. Split it.`,
      );
    if (this.refusal) throw this.refusal;
  }

  private checkOpen(): void {
    if (!this.isOpen)
      throw new DreyError(
        'INVALID_ARGUMENT',
        'This transaction has ended. Use tx only inside its function, and await each call.',
      );
  }
}

function noteRead(access: Access, stored: string | null | undefined): string {
  const text = stored ?? ABSENT;
  access.read = fingerprintOf(text);
  if (text !== ABSENT && text.length <= HINT_LENGTH_MAX && isStamped(text)) access.hint = text;
  return text;
}
