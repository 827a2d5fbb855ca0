import { DreyError } from '../../core/errors.ts';
import type { Predicate, Scalar } from '../../grid/predicate.ts';
import { parseWhereClause } from './where-clause.ts';

/** Builds the queries of a map. An attribute is a dotted path into a value, or `this` for the value itself. */
export const Predicates = {
  equal: (attribute: string, value: Scalar): Predicate => ({ op: 'equal', attribute, value }),
  notEqual: (attribute: string, value: Scalar): Predicate => ({ op: 'notEqual', attribute, value }),
  greaterThan: (attribute: string, value: string | number): Predicate => ({ op: 'greaterThan', attribute, value }),
  greaterEqual: (attribute: string, value: string | number): Predicate => ({ op: 'greaterEqual', attribute, value }),
  lessThan: (attribute: string, value: string | number): Predicate => ({ op: 'lessThan', attribute, value }),
  lessEqual: (attribute: string, value: string | number): Predicate => ({ op: 'lessEqual', attribute, value }),
  /** Both ends are included. */
  between: (attribute: string, from: string | number, to: string | number): Predicate => ({
    op: 'between',
    attribute,
    from,
    to,
  }),
  inPredicate: (attribute: string, ...values: Scalar[]): Predicate => ({ op: 'in', attribute, values }),
  /** `%` stands for any text and `_` for one character. A backslash escapes either. */
  like: (attribute: string, pattern: string): Predicate => ({ op: 'like', attribute, pattern }),
  and: (...predicates: Predicate[]): Predicate => ({ op: 'and', predicates }),
  or: (...predicates: Predicate[]): Predicate => ({ op: 'or', predicates }),
  not: (predicate: Predicate): Predicate => ({ op: 'not', predicate }),
  /** Hazelcast's where-clause form, such as `active AND (age < 30 OR name LIKE 'A%')`. */
  sql: (text: string): Predicate => parseWhereClause(text),
};

type Fields = Record<string, unknown>;

const DEPTH_MAX = 100;
const CLIENT_FACTORY_ID = -20;
/** The client's predicates by class id, which is part of Hazelcast's protocol and survives minifying. */
const CLIENT_OPS: Record<number, string> = {
  1: 'and',
  2: 'between',
  3: 'equal',
  5: 'like',
  7: 'in',
  9: 'notEqual',
  10: 'not',
  11: 'or',
};
const CLIENT_SQL = 0;
const CLIENT_RANGE = 4;
const CLIENT_FALSE = 13;
const CLIENT_TRUE = 14;

/** Checks a predicate of ours or of hazelcast-client, and lets through only what both grids evaluate alike. */
export function readPredicate(given: unknown, depth: number = 0): Predicate {
  if (depth > DEPTH_MAX) throw invalid(`A predicate may nest ${DEPTH_MAX} levels deep. Give and/or many operands.`);
  const fields = (given ?? {}) as Fields;
  const { op, attribute, value, from, to, values, pattern, predicate, predicates } =
    fields.factoryId === CLIENT_FACTORY_ID ? fromClient(fields) : fields;

  if ((op === 'and' || op === 'or') && Array.isArray(predicates)) {
    return { op, predicates: predicates.map((each) => readPredicate(each, depth + 1)) };
  }
  if (op === 'not') return Predicates.not(readPredicate(predicate, depth + 1));
  if (op === 'equal' || op === 'notEqual') return Predicates[op](path(attribute), scalar(value));
  if (op === 'greaterThan' || op === 'greaterEqual' || op === 'lessThan' || op === 'lessEqual') {
    return Predicates[op](path(attribute), bound(value));
  }
  if (op === 'between') return Predicates.between(path(attribute), bound(from), bound(to));
  if (op === 'in' && Array.isArray(values)) return { op, attribute: path(attribute), values: values.map(scalar) };
  if (op === 'like' && typeof pattern === 'string') return Predicates.like(path(attribute), pattern);
  throw invalid(`A map cannot run this predicate. Build it with Predicates: ${Object.keys(Predicates).join(', ')}.`);
}

function fromClient(fields: Fields): Fields {
  const { classId, less, equal } = fields;
  if (classId === CLIENT_SQL) return parseWhereClause(fields.sql as string);
  if (classId === CLIENT_TRUE || classId === CLIENT_FALSE) {
    return { op: classId === CLIENT_TRUE ? 'and' : 'or', predicates: [] };
  }
  const range = `${less ? 'less' : 'greater'}${equal ? 'Equal' : 'Than'}`;
  const op = classId === CLIENT_RANGE ? range : CLIENT_OPS[classId as number];
  return { ...fields, op, attribute: fields.field, pattern: fields.expr };
}

function path(attribute: unknown): string {
  if (typeof attribute === 'string' && /^(?!__key\b)[^.[\]]+(\.[^.[\]]+)*$/.test(attribute)) return attribute;
  throw invalid(
    'A predicate\'s attribute must be a path into the value, such as "address.city", with no index or __key.',
  );
}

function scalar(value: unknown): Scalar {
  return value === null || typeof value === 'boolean' ? value : bound(value);
}

function bound(value: unknown): string | number {
  if (typeof value === 'string' || Number.isFinite(value)) return value as string | number;
  throw invalid(
    'A predicate compares with a string or a finite number, and tests equality with a boolean or null too. ' +
      'Store a date that you query as a number.',
  );
}

function invalid(message: string): DreyError {
  return new DreyError('INVALID_ARGUMENT', message);
}
