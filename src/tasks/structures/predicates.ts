import type { Predicate, Scalar } from '../../grid/predicate.ts';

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
};
