// Decimals and times as values that lose nothing, and back.

/** Ticks a second. */
export const TICKS = { ms: 1000n, us: 1_000_000n, ns: 1_000_000_000n };
export type TimeUnit = keyof typeof TICKS;

export interface TimeOptions {
  /** A `Date` holds whole milliseconds. `string` gives ISO 8601 with every digit. Default: `date`. */
  timestamps?: 'date' | 'string';
}

const DATE_MS_MAX = 8_640_000_000_000_000n;
/** The calendar repeats after 400 years, which brings any time within a Date's range. */
const CYCLE_S = 146_097n * 86_400n;
const DECIMAL = /^([+-]?)(\d*)(?:\.(\d*))?(?:e([+-]?\d{1,4}))?$/i;
const ISO = /^([+-]?\d{4,9})(-\d\d-\d\d)(?:[T ](\d\d:\d\d(?::\d\d)?)(?:\.(\d+))?(Z|[+-]\d\d:\d\d)?)?$/;

function floorDivide(a: bigint, b: bigint): bigint {
  return a / b - BigInt(a % b < 0n);
}

export function integerOf(value: bigint): number | bigint {
  return Number.isSafeInteger(Number(value)) ? Number(value) : value;
}

/** Big-endian, in two's complement. */
export function signedOf(bytes: Uint8Array): bigint {
  return BigInt.asIntN(8 * bytes.length, BigInt(`0x0${Buffer.from(bytes).toString('hex')}`));
}

/** A number where that prints as the same decimal, and otherwise a bigint if it is whole, or else a string. */
export function decimalOf(unscaled: bigint, scale: number): number | bigint | string {
  const digits = String(unscaled < 0n ? -unscaled : unscaled).padStart(scale + 1, '0');
  const whole = (unscaled < 0n ? '-' : '') + digits.slice(0, digits.length - scale);
  const fraction = digits.slice(digits.length - scale).replace(/0+$/, '');
  if (fraction === '') return String(Number(whole)) === whole ? Number(whole) : BigInt(whole);
  const text = `${whole}.${fraction}`;
  return text.length <= 16 || unscaledOf(Number(text), scale) === unscaled ? Number(text) : text;
}

/** Undefined for what is no decimal, or has more places than `scale`. */
export function unscaledOf(value: number | bigint | string, scale: number): bigint | undefined {
  const [, sign, whole = '', fraction = '', exponent = '0'] = DECIMAL.exec(String(value)) ?? [];
  if (whole + fraction === '') return undefined;
  const [digits, shift] = [BigInt(sign + whole + fraction), scale + Number(exponent) - fraction.length];
  const factor = 10n ** BigInt(Math.abs(shift));
  return shift >= 0 ? digits * factor : digits % factor === 0n ? digits / factor : undefined;
}

export function isoOf(ticks: bigint, unit: TimeUnit): string {
  const seconds = floorDivide(ticks, TICKS[unit]);
  const cycles = floorDivide(seconds, CYCLE_S);
  const near = new Date(Number(seconds - cycles * CYCLE_S) * 1000).toISOString();
  const year = Number(near.slice(0, 4)) + 400 * Number(cycles);
  const isPlain = year >= 0 && year <= 9999;
  const shown = (isPlain ? '' : year < 0 ? '-' : '+') + String(Math.abs(year)).padStart(isPlain ? 4 : 6, '0');
  return `${shown}${near.slice(4, 20)}${String(ticks - seconds * TICKS[unit] + TICKS[unit]).slice(1)}Z`;
}

/** A time that no Date can hold is a string whatever the option. */
export function timestampOf(ticks: bigint, unit: TimeUnit, { timestamps }: TimeOptions = {}): Date | string {
  const ms = floorDivide(ticks, TICKS[unit] / 1000n);
  return timestamps === 'string' || ms > DATE_MS_MAX || ms < -DATE_MS_MAX ? isoOf(ticks, unit) : new Date(Number(ms));
}

export function dateOf(days: number): Date | string {
  return timestampOf(BigInt(days) * 86_400_000n, 'ms');
}

/** Takes a Date or ISO 8601, in UTC unless it has an offset. Undefined for anything else, or for more digits than the unit has. */
export function ticksOf(value: unknown, unit: TimeUnit): bigint | undefined {
  if (value instanceof Date)
    return Number.isNaN(value.getTime()) ? undefined : BigInt(value.getTime()) * (TICKS[unit] / 1000n);
  const [, year, day, time = '00:00', fraction = '0', zone = 'Z'] =
    (typeof value === 'string' && ISO.exec(value)) || [];
  if (year === undefined) return undefined;
  const cycles = Math.floor(Number(year) / 400) - 5;
  const near = `${Number(year) - 400 * cycles}${day}`;
  const [ms, part] = [Date.parse(`${near}T${time}${zone}`), unscaledOf(`.${fraction}`, String(TICKS[unit]).length - 1)];
  // Date.parse takes 30 February for a day in March.
  if (Number.isNaN(ms) || part === undefined || !new Date(near).toISOString().startsWith(near)) return undefined;
  return (BigInt(ms / 1000) + BigInt(cycles) * CYCLE_S) * TICKS[unit] + part;
}

/** Parquet and Avro store one alike. */
export function intervalOf(bytes: Buffer): { months: number; days: number; milliseconds: number } {
  return { months: bytes.readUInt32LE(0), days: bytes.readUInt32LE(4), milliseconds: bytes.readUInt32LE(8) };
}
