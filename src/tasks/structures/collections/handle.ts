import type { Grid, GridMap, StructureKind } from '../../../grid/grid.ts';
import { decodeValue, encodeCanonical } from '../../values/codec.ts';
import { structureName, type Scope } from '../scope.ts';
import { arrayOf } from './arguments.ts';

/** One task's handle on one collection. Its arguments are encoded before anything is awaited. */
export class Handle<Kind extends StructureKind> {
  readonly scope: Scope;
  /** How messages name it. */
  readonly label: string;
  readonly structure: string;
  private readonly kind: Kind;

  constructor(scope: Scope, kind: Kind, family: string, name: string) {
    this.scope = scope;
    this.kind = kind;
    this.structure = structureName(family, name);
    this.label = `${family} "${name}"`;
  }

  async open(): Promise<ReturnType<Grid[Kind]>> {
    return this.scope.grid[this.kind](await this.scope.own(this.kind, this.structure)) as ReturnType<Grid[Kind]>;
  }

  /** A map for the collection's own bookkeeping, freed with it. */
  async side(purpose: string): Promise<GridMap> {
    return this.scope.grid.map(await this.scope.own('map', `${purpose}.${this.structure}`));
  }

  use<Result>(call: (target: ReturnType<Grid[Kind]>) => Promise<Result>): Promise<Result> {
    return this.scope.track(async () => call(await this.open()));
  }

  /** Makes a method that encodes its arguments at the call, and then acts on the grid. */
  method<Args extends unknown[], Encoded, Result>(
    encode: (...args: Args) => Encoded,
    call: (target: ReturnType<Grid[Kind]>, encoded: Encoded) => Promise<Result>,
  ): (...args: Args) => Promise<Result> {
    return async (...args) => {
      const encoded = encode(...args);
      return this.use((target) => call(target, encoded));
    };
  }

  readonly key = (key: unknown): string => encodeCanonical(key, `A key of ${this.label}`);
  readonly item = (item: unknown): string => encodeCanonical(item, `An item of ${this.label}`);
  readonly items = (items: readonly unknown[]): string[] =>
    arrayOf(`The items for ${this.label}`, items).map(this.item);
}

export function decodeAll<Item>(texts: string[]): Item[] {
  return texts.map((text) => decodeValue(text) as Item);
}

export function decodeOrNull<Item>(text: string | null): Item | null {
  return text === null ? null : (decodeValue(text) as Item);
}

/** The methods that read or empty the whole of a map or a multi-map. */
export function wholeMapMethods<Key, Value>(
  handle: Handle<'map' | 'multiMap'>,
): {
  keySet(): Promise<Key[]>;
  values(this: void): Promise<Value[]>;
  entrySet(): Promise<[Key, Value][]>;
  size(): Promise<number>;
  isEmpty(): Promise<boolean>;
  clear(): Promise<void>;
} {
  return {
    keySet: () => handle.use(async (map) => decodeAll(await map.keys())),
    values: () => handle.use(async (map) => decodeAll((await map.entries()).map(([, value]) => value))),
    entrySet: () => handle.use(async (map) => (await map.entries()).map((entry) => decodeAll(entry) as [Key, Value])),
    ...sizeMethods(handle),
  };
}

export function sizeMethods(handle: Handle<Exclude<StructureKind, 'topic'>>): {
  size(): Promise<number>;
  isEmpty(): Promise<boolean>;
  clear(): Promise<void>;
} {
  return {
    size: () => handle.use((target) => target.size()),
    isEmpty: () => handle.use(async (target) => (await target.size()) === 0),
    clear: () => handle.use((target) => target.clear()),
  };
}
