/** How one type is laid out as JSON. `codec.ts` builds every stored form from these. */
export interface Shape<Value> {
  /** It may reuse the objects that it is given. If `strict`, it throws on JSON that does not fit. */
  read: (json: unknown, strict: boolean) => Value;
  /** Absent if the value is its own JSON. */
  write?: (value: Value) => unknown;
  /** As a field of a record: its key in the JSON, if that is not its name. */
  key?: string;
}

type Fields<Value> = { [Name in keyof Required<Value>]: Shape<Value[Name]> };
type Json = Record<string, unknown>;

export function demand(fits: boolean): void {
  if (!fits) throw new TypeError('The JSON does not fit its shape.');
}

export function toJson<Value>({ write }: Shape<Value>, value: Value): unknown {
  return write ? write(value) : value;
}

export function plain<Value>(fits: (json: unknown) => boolean): Shape<Value> {
  return { read: (json, strict) => (demand(!strict || fits(json)), json as Value) };
}

export const text = plain<string>((json) => typeof json === 'string');
export const flag = plain<boolean>((json) => typeof json === 'boolean');
export const amount = plain<number>((json) => typeof json === 'number' && json >= 0);
export const count = plain<number>((json) => Number.isSafeInteger(json) && (json as number) >= 0);
export const positive = plain<number>((json) => Number.isSafeInteger(json) && (json as number) > 0);

export function oneOf<const Value>(...options: Value[]): Shape<Value> {
  return plain((json) => options.includes(json as Value));
}

export function optional<Value>({ read, write }: Shape<Value>): Shape<Value | undefined> {
  return {
    read: (json, strict) => (json === undefined ? undefined : read(json, strict)),
    write: write && ((value): unknown => (value === undefined ? undefined : write(value))),
  };
}

export function storedAs<Value>(key: string, shape: Shape<Value>): Shape<Value> {
  return { ...shape, key };
}

/** A shape that is stored as another. */
export function convert<Stored, Value>(
  shape: Shape<Stored>,
  read: (stored: Stored) => Value,
  write: (value: Value) => Stored,
): Shape<Value> {
  return { read: (json, strict) => read(shape.read(json, strict)), write: (value) => toJson(shape, write(value)) };
}

export function list<Item>({ read, write }: Shape<Item>): Shape<Item[]> {
  return {
    read: (json, strict) => (demand(Array.isArray(json)), (json as unknown[]).map((item) => read(item, strict))),
    write: write && ((items): unknown => items.map((item) => write(item))),
  };
}

/** A Map, as a list of entries. */
export function entries<Value>({ read, write }: Shape<Value>): Shape<Map<string, Value>> {
  const entry: Shape<[string, Value]> = {
    read: (json, strict) => [text.read((json as unknown[])[0], strict), read((json as unknown[])[1], strict)],
  };
  return {
    read: (json, strict) => new Map(list(entry).read(json, strict)),
    write: (map) => (write ? Array.from(map, ([key, value]) => [key, write(value)]) : [...map]),
  };
}

export function dictionary<Value>({ read, write }: Shape<Value>): Shape<Record<string, Value>> {
  const mapped = <From, To>(object: Record<string, From>, change: (value: From) => To): Record<string, To> =>
    Object.fromEntries(Object.entries(object).map(([key, value]) => [key, change(value)]));
  return {
    read: (json, strict) => (demand(typeof json === 'object'), mapped(json as Json, (value) => read(value, strict))),
    write: write && ((object): unknown => mapped(object, write)),
  };
}

export function record<Value>(fields: Fields<Value>): Shape<Value> {
  const all = Object.entries(fields) as [string, Shape<unknown>][];
  const changed = all.filter(([, { write, key }]) => write ?? key);
  const write = (value: Value): Json => {
    const json = { ...value } as Json;
    for (const [name, shape] of changed) {
      const field = json[name];
      json[name] = undefined;
      json[shape.key ?? name] = toJson(shape, field);
    }
    return json;
  };
  return {
    read(json, strict) {
      demand(typeof json === 'object' && json !== null);
      const object = json as Json;
      for (const [name, { read, key = name }] of strict ? all : changed) {
        const value = read(object[key], strict);
        if (key !== name) delete object[key];
        if (value !== undefined) object[name] = value;
      }
      return object as Value;
    },
    write: changed.length > 0 ? write : undefined,
  };
}

/** An object that is stored as an array of its fields, in the order in which they are given here. */
export function tuple<Value>(fields: Fields<Value>): Shape<Value> {
  const all = Object.entries(fields) as [string, Shape<unknown>][];
  return {
    read(json, strict) {
      demand(Array.isArray(json));
      const object: Json = {};
      all.forEach(([name, { read }], i) => (object[name] = read((json as unknown[])[i] ?? undefined, strict)));
      return object as Value;
    },
    write(value) {
      const json = all.map(([name, shape]) => toJson(shape, (value as Json)[name]));
      while (json.length > 0 && json.at(-1) === undefined) json.pop();
      return json;
    },
  };
}

/** One of several records, told apart by a field. */
export function union<Value>(
  tag: keyof Value & string,
  shapes: Record<string, Pick<Shape<unknown>, 'read'>>,
): Shape<Value> {
  const byTag = new Map<unknown, Shape<Value>>(Object.entries(shapes as Record<string, Shape<Value>>));
  return {
    read: (json, strict) => byTag.get((json as Json)[tag])!.read(json, strict),
    write: (value) => toJson(byTag.get(value[tag])!, value),
  };
}
