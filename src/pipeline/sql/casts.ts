// How a value in a file becomes one of its column's type. DuckDB's casts round and cut in silence, so each is checked.
import { ticksOf } from '../formats/exact.ts';
import { quoteText, type Field } from './database.ts';

export interface Column extends Field {
  /** Its name in the files. */
  field: string;
  /** Its type is a sample's. It then takes only what the sample would have given that type. */
  isInferred?: boolean;
  /** Another column's field differs from it only in case. */
  hasTwin?: boolean;
}

/** A column of one file, as SQL, with the type that it has there. */
export interface Cell {
  sql: string;
  type: string;
}

const VALUE_LENGTH_SHOWN = 80;
const WHOLE = '(0|-?[1-9][0-9]*)';
const DAY = '[0-9]{4}-[0-9]{2}-[0-9]{2}';
const TIME = '([01][0-9]|2[0-3]):[0-5][0-9]:[0-5][0-9](\\.[0-9]{1,6}0*)?';
/** The text that a sample takes for each type. A leading zero or plus marks a code, and no number. */
const PATTERNS = new Map([
  ['BIGINT', WHOLE],
  ['HUGEINT', WHOLE],
  ['DOUBLE', '-?((0|[1-9][0-9]*)(\\.[0-9]*)?|\\.[0-9]+)([eE][+-]?[0-9]+)?|NaN|nan|-?Infinity|-?inf'],
  ['BOOLEAN', 'true|false|True|False|TRUE|FALSE'],
  ['DATE', DAY],
  ['TIME', TIME],
  ['TIMESTAMP', `${DAY}([T ]([0-9]{2}:[0-9]{2}|${TIME}(Z|[+-][0-9]{2}(:?[0-9]{2})?)?))?`],
]);
const MATCHERS = Array.from(PATTERNS, ([type, pattern]) => ({ type, matcher: new RegExp(`^ *(${pattern}) *$`) }));
const NUMBERS = ['BIGINT', 'HUGEINT', 'DOUBLE'];

export function typeOfInteger(value: bigint): string {
  return BigInt.asIntN(64, value) === value ? 'BIGINT' : BigInt.asIntN(128, value) === value ? 'HUGEINT' : 'VARCHAR';
}

export function typeOfText(text: string): string {
  const { type = 'VARCHAR' } = MATCHERS.find(({ matcher }) => matcher.test(text)) ?? {};
  if (type === 'BIGINT' && text.length > 18) return text.length > 50 ? 'VARCHAR' : typeOfInteger(BigInt(text));
  const isDate = type === 'DATE' || type === 'TIMESTAMP';
  return isDate && ticksOf(text.trim().slice(0, 16), 'ms') === undefined ? 'VARCHAR' : type;
}

/** The one of these types that holds the values of all, if there is one. */
export function widestOf(types: Set<string>): string | undefined {
  const family = [NUMBERS, ['DATE', 'TIMESTAMP']].find((members) => [...types].every((type) => members.includes(type)));
  return types.size === 1 ? [...types][0] : family?.findLast((type) => types.has(type));
}

export function describeMisfit(value: string, { name, type, isInferred }: Column): string {
  const advice = isInferred
    ? ", which a sample gave it. Declare the mapping's columns"
    : '. Declare it as a type that does, such as VARCHAR';
  const shown = value.length > VALUE_LENGTH_SHOWN ? `${value.slice(0, VALUE_LENGTH_SHOWN)}…` : value;
  return `${shown} does not fit the column "${name}", whose type is ${type}${advice}`;
}

export function isNested(type: string): boolean {
  return /^(STRUCT|MAP|UNION)\(|\]$/.test(type);
}

/** `value` is the cell as its column's type. `fitsOf` gets a name for that, and tells whether it is still what the file has. */
export function castOf(
  { sql, type: from }: Cell,
  { type, isInferred }: Column,
): { value: string; fitsOf?: (value: string) => string } {
  if (from === type) return { value: sql };
  const checked = (value: string, check: (name: string) => string): ReturnType<typeof castOf> => ({
    value,
    fitsOf: (name) =>
      `CASE WHEN ${name} IS NULL THEN ${sql} IS NULL OR (${from === 'VARCHAR' ? `trim(${sql}, ' ' || chr(9)) = ''` : 'false'}) ELSE ${check(name)} END`,
  });
  if (type === 'VARCHAR' && from === 'BLOB') return checked(`try(decode(${sql}))`, () => 'true');
  if (type === 'JSON' && from !== 'VARCHAR') return { value: `to_json(${sql})` };
  if (isNested(type) || isNested(from))
    return checked(`TRY_CAST(${sql} AS ${type})`, (name) => `TRY_CAST(${name} AS ${from}) IS NOT DISTINCT FROM ${sql}`);

  // In a sample of JSON, "12" is a string and 12 is not.
  const keepsQuotes = isInferred && [...NUMBERS, 'BOOLEAN'].includes(type);
  const text = from === 'JSON' && !keepsQuotes ? `(${sql} ->> '$')` : `CAST(${sql} AS VARCHAR)`;
  if (type === 'VARCHAR')
    return isInferred && from === 'JSON' ? checked(text, () => `starts_with(${sql}, '"')`) : { value: text };
  if (type === 'BLOB' && from === 'VARCHAR') return { value: `encode(${sql})` };
  const matches = (pattern: string): string => `regexp_full_match(${text}, ${quoteText(`\\s*(${pattern})\\s*`)})`;
  const cast = (to: string): string => `TRY_CAST(${text} AS ${to})`;
  const printsAlike = (name: string, otherwise: string): string =>
    `CASE WHEN CAST(${name} AS VARCHAR) = ${text} THEN true ELSE ${otherwise} END`;
  const own = isInferred && (from === 'VARCHAR' || from === 'JSON') ? PATTERNS.get(type) : undefined;

  if (/^U?(TINYINT|SMALLINT|INTEGER|BIGINT|HUGEINT)$|^(DECIMAL|BIGNUM)/.test(type)) {
    const scale = /,(\d+)\)/.exec(type)?.[1] ?? 0;
    const isScientific = (name: string): string =>
      `${matches('[^eE]+[eE][+-]?[0-9]+')} AND ${cast('DOUBLE')} = CAST(${name} AS DOUBLE)`;
    return checked(cast(type), (name) =>
      printsAlike(
        name,
        own
          ? matches(`${own}(\\.0+)?`)
          : `${matches(`[+-]?[0-9]*(\\.[0-9]{0,${scale}}0*)?`)} OR (${isScientific(name)})`,
      ),
    );
  }
  // DuckDB would take 15/01/24 for a day in the year 15.
  const hasLongYear = `NOT ${matches('[0-9]{1,3}[^0-9].*')}`;
  if (type === 'DATE')
    return checked(cast(type), (name) =>
      printsAlike(name, own ? matches(own) : `${name} = ${cast('TIMESTAMP')} AND ${hasLongYear}`),
    );
  if (type.startsWith('TIME')) {
    const digits = { TIMESTAMP_S: 0, TIMESTAMP_MS: 3, TIMESTAMP_NS: 9, TIME_NS: 9 }[type] ?? 6;
    if (!type.startsWith('TIMESTAMP')) {
      const zone = type.includes('ZONE') ? '(Z|[+-][0-9:]+)?' : '';
      return checked(cast(type), () =>
        matches(own ?? `[0-9]{1,2}:[0-9]{2}(:[0-9]{2}(\\.[0-9]{0,${digits}}0*)?)?${zone}`),
      );
    }
    // DuckDB's cast to these would drop an offset.
    const value = ['TIMESTAMP', 'TIMESTAMP_S', 'TIMESTAMP_MS'].includes(type)
      ? `CASE WHEN ${matches('.*:[0-9.]+ ?[+-][0-9:]+')} THEN CAST(CAST(${cast('TIMESTAMPTZ')} AS TIMESTAMP) AS ${type}) ELSE ${cast(type)} END`
      : cast(type);
    return checked(value, () =>
      own ? matches(own) : `${hasLongYear} AND NOT ${matches(`.*\\.[0-9]{${digits}}0*[1-9].*`)}`,
    );
  }
  const isKnown = own ? matches(own) : 'true';
  if (type !== 'DOUBLE' && type !== 'FLOAT') return checked(cast(type), () => isKnown);
  // A fraction is expected to round. A whole number, such as an id, must be the float's value or print as it does.
  const digitsOf = (number: string): string => `trim(regexp_replace(${number}, 'e.*|[^0-9]', '', 'g'), '0')`;
  return checked(
    cast(type),
    (name) => `CASE
    WHEN abs(${name}) < ${2 ** (type === 'FLOAT' ? 24 : 53)} OR isnan(${name}) THEN ${isKnown}
    WHEN isinf(${name}) THEN ${text} ILIKE '%inf%'
    WHEN ${matches('[+-]?[0-9]+')} THEN coalesce(${cast('HUGEINT')} = TRY_CAST(${name} AS HUGEINT), false) OR ${digitsOf(text)} = ${digitsOf(`CAST(${name} AS VARCHAR)`)}
    ELSE ${isKnown} END`,
  );
}
