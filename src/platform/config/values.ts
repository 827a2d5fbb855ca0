import type { z } from 'zod';
import { DreyError, type ErrorCode } from '../../core/errors.ts';
import { nearest } from '../../core/options.ts';
import { keysAt, listOf, type Path, schema, schemaAt, type Values } from './schema.ts';

type Section = Record<string, unknown>;

/** Checks what one source gives. A message opens with `source`, and never holds a value. */
export function checkValues(given: Section, source: string, code: ErrorCode = 'INVALID_CONFIG'): Values {
  const { hazelcast } = given;
  const expanded = typeof hazelcast === 'string' ? { network: { clusterMembers: listOf(hazelcast) } } : hazelcast;
  return checkAgainst(schema, { ...given, hazelcast: expanded }, source, code, (path) =>
    typeof hazelcast === 'string' && path[0] === 'hazelcast'
      ? 'hazelcast must be HOST:PORT, or several of them with commas between'
      : undefined,
  );
}

/** The same for any schema that is made of sections. `reword` may give a key's fault in other words. */
export function checkAgainst<Root extends z.ZodType>(
  root: Root,
  given: Section,
  source: string,
  code: ErrorCode = 'INVALID_CONFIG',
  reword?: (path: Path) => string | undefined,
): z.infer<Root> {
  const values = withoutBlanks(given, [], root);
  const issue = root.safeParse(values).error?.issues[0];
  if (!issue) return values as z.infer<Root>;
  if (issue.code === 'unrecognized_keys') {
    throw new DreyError(code, `${source}: ${describeUnknown(issue.path, issue.keys[0]!, root)}`);
  }
  const fault = reword?.(issue.path) ?? `${nameOf(issue.path)} must be ${issue.message}`;
  throw new DreyError(code, `${source}: ${fault}.`);
}

/** Later ones win, key by key. A list is replaced whole. */
export function mergeValues(...layers: Values[]): Values {
  return layers.reduce<unknown>(merge, {}) as Values;
}

/** As in `hazelcast.network.clusterMembers[0]`. */
export function nameOf(path: Path): string {
  // With no space after its colon, "password:secret" is all key.
  const step = (key: PropertyKey): string =>
    typeof key === 'number' ? `[${key}]` : `.${String(key).replace(/[:=\s].*|(?<=.{80}).+/s, '…')}`;
  return path.map(step).join('').slice(1);
}

export function isSection(value: unknown): value is Section {
  return typeof value === 'object' && value !== null && Object.getPrototypeOf(value) === Object.prototype;
}

function describeUnknown(path: Path, key: string, root: z.ZodType): string {
  const known = keysAt(path, root);
  const guess = nearest(key, known);
  const advice = guess ? `Did you mean "${guess}"?` : `The keys there are ${known.join(', ')}.`;
  return `unknown key "${nameOf([...path, key])}". ${advice}`;
}

/** A known key with nothing after it, as when its lines are commented out, counts as unset. */
function withoutBlanks(value: unknown, path: Path, root: z.ZodType): unknown {
  if (!isSection(value) || keysAt(path, root).length === 0) return value;
  return Object.fromEntries(
    Object.entries(value)
      .filter(([key, item]) => item !== undefined && !(item === null && schemaAt([...path, key], root)))
      .map(([key, item]) => [key, withoutBlanks(item, [...path, key], root)]),
  );
}

function merge(under: unknown, over: unknown): unknown {
  if (!isSection(under) || !isSection(over)) return over;
  const merged = Object.entries(over).map(([key, value]): [string, unknown] => [key, merge(under[key], value)]);
  return { ...under, ...Object.fromEntries(merged) };
}
