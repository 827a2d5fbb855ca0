import type { LogFields, Logger } from '../../core/environment.ts';
import { messageOf } from '../../core/errors.ts';
import { describeError } from '../../engine/worker/describe-error.ts';

export const LOG_LEVELS = ['debug', 'info', 'warn', 'error', 'silent'] as const;
export type LogLevel = (typeof LOG_LEVELS)[number];

let adopted: LogLevel | undefined;

/** Sets the default level of this process's loggers. */
export function adoptLogLevel(level: LogLevel | undefined): void {
  adopted = level;
}

function defaultLevel(): LogLevel {
  return adopted ?? LOG_LEVELS.find((known) => known === process.env.DREY_LOG_LEVEL) ?? 'info';
}

/** A line whose reader has gone is lost, and fails nothing. Node calls back before it emits the error. */
function writeToStderr(line: string): void {
  process.stderr.write(line, (error) => {
    if (error && process.stderr.listenerCount('error') === 0) process.stderr.once('error', () => {});
  });
}

/** One line of JSON for each entry, so that no text of a user's can pass for a line of its own. */
export function createLogger(level: LogLevel = defaultLevel(), write: (line: string) => void = writeToStderr): Logger {
  const at = (own: LogLevel): Logger['info'] => {
    if (LOG_LEVELS.indexOf(own) < LOG_LEVELS.indexOf(level)) return () => {};
    return (message, fields) => write(`${format(own, message, fields)}\n`);
  };
  return { debug: at('debug'), info: at('info'), warn: at('warn'), error: at('error') };
}

function format(level: LogLevel, message: unknown, fields: LogFields | undefined): string {
  const head = { time: new Date().toISOString(), level, message: messageOf(message) };
  try {
    // The head comes twice: to be first in the line, and to win over a field of the same name.
    return JSON.stringify(Object.assign({ ...head }, fields, head), printable);
  } catch (error) {
    return JSON.stringify({ ...head, fields: `Not printable: ${messageOf(error)}` });
  }
}

function printable(_: string, value: unknown): unknown {
  if (typeof value === 'bigint') return value.toString();
  if (value instanceof Error) return { name: value.name, ...describeError(value) };
  return value instanceof Map || value instanceof Set ? [...value] : value;
}
