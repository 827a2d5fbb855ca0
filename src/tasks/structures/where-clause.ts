import { DreyError } from '../../core/errors.ts';
import type { Predicate, Scalar } from '../../grid/predicate.ts';

interface Token {
  type: 'string' | 'symbol' | 'word' | 'end';
  text: string;
  at: number;
}

const TOKEN =
  /\s*(?:'(?<string>[^']*(?:''[^']*)*)'|(?<symbol>[<>!=]=|<>|[<>=(),])|(?<word>[^\s'"<>!=(),;]+)|(?<end>$))/y;
const NUMBER = /^[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?$/i;
const KEYWORD = /^(?:and|or|not|between|in|like|ilike|regex|is)$/i;
const CONSTANTS = new Map<string, Scalar>(Object.entries({ true: true, false: false, null: null }));
const EQUALITIES = { '=': 'equal', '==': 'equal', '!=': 'notEqual', '<>': 'notEqual' } as const;
const RANGES = { '>': 'greaterThan', '>=': 'greaterEqual', '<': 'lessThan', '<=': 'lessEqual' } as const;
const DEPTH_MAX = 30;
const LENGTH_MAX = 1_000_000;

/** Reads Hazelcast's where-clause form. The members get the predicate and never the text, so both grids agree. */
export function parseWhereClause(text: string): Predicate {
  if (typeof text !== 'string' || text.length > LENGTH_MAX)
    throw new DreyError('INVALID_ARGUMENT', `Predicates.sql takes a string of up to ${LENGTH_MAX} characters.`);
  let position = 0;
  let token = scan();

  function fail(expected: string, at: number = token.at): never {
    const found = at < text.length ? JSON.stringify(text.slice(at, at + 20)) : 'the end';
    throw new DreyError(
      'INVALID_ARGUMENT',
      `Syntax error in Predicates.sql at position ${at + 1}: expected ${expected}, and found ${found}.`,
    );
  }

  function scan(): Token {
    TOKEN.lastIndex = position;
    const match = TOKEN.exec(text);
    const rest = match?.[0] ?? text.slice(position);
    const at = position + rest.length - rest.trimStart().length;
    if (!match)
      fail(
        text[at] === "'" ? 'a string that is closed' : 'a name, an operator or a value, with strings in single quotes',
        at,
      );
    position += match[0].length;
    const [type, found] = Object.entries(match.groups!).find(([, group]) => group !== undefined)!;
    return { type: type as Token['type'], text: found, at };
  }

  function take(): Token {
    const taken = token;
    token = scan();
    return taken;
  }

  function accept(word: string): boolean {
    return token.type !== 'string' && token.text.toLowerCase() === word && Boolean(take());
  }

  function expect(word: string): void {
    if (!accept(word)) fail(/\w/.test(word) ? word.toUpperCase() : `"${word}"`);
  }

  function series(op: 'and' | 'or', depth: number): Predicate {
    const predicates: Predicate[] = [];
    do predicates.push(op === 'or' ? series('and', depth) : factor(depth));
    while (accept(op));
    return predicates.length === 1 ? predicates[0]! : { op, predicates };
  }

  function factor(depth: number): Predicate {
    if (depth > DEPTH_MAX) fail(`no more than ${DEPTH_MAX} levels of nesting`);
    if (accept('not')) return { op: 'not', predicate: factor(depth + 1) };
    if (accept('(')) {
      const inner = series('or', depth + 1);
      expect(')');
      return inner;
    }
    if (token.type !== 'word' || KEYWORD.test(token.text) || NUMBER.test(token.text)) fail('an attribute');
    return comparison(take().text);
  }

  function comparison(attribute: string): Predicate {
    const symbol = token.type === 'symbol' ? token.text : '';
    if (symbol in EQUALITIES)
      return { op: EQUALITIES[take().text as keyof typeof EQUALITIES], attribute, value: scalar() };
    if (symbol in RANGES) return { op: RANGES[take().text as keyof typeof RANGES], attribute, value: bound() };
    if (accept('is')) {
      const op = accept('not') ? 'notEqual' : 'equal';
      expect('null');
      return { op, attribute, value: null };
    }
    if (accept('not')) return { op: 'not', predicate: test(attribute) ?? fail('BETWEEN, IN or LIKE') };
    return test(attribute) ?? { op: 'equal', attribute, value: true };
  }

  function test(attribute: string): Predicate | undefined {
    if (accept('like')) return { op: 'like', attribute, pattern: String(bound()) };
    if (accept('between')) {
      const from = bound();
      expect('and');
      return { op: 'between', attribute, from, to: bound() };
    }
    if (!accept('in')) return undefined;
    expect('(');
    const values = [scalar()];
    while (accept(',')) values.push(scalar());
    expect(')');
    return { op: 'in', attribute, values };
  }

  /** As in Hazelcast, a bare word is a string. */
  function scalar(): Scalar {
    if (token.type === 'string') return take().text.replaceAll("''", "'");
    if (token.type !== 'word' || KEYWORD.test(token.text)) fail('a value');
    const word = take().text;
    if (CONSTANTS.has(word.toLowerCase())) return CONSTANTS.get(word.toLowerCase()) as Scalar;
    return NUMBER.test(word) ? Number(word) : word;
  }

  function bound(): string | number {
    const { at } = token;
    const value = scalar();
    return typeof value === 'string' || typeof value === 'number' ? value : fail('a string or a number', at);
  }

  const predicate = series('or', 0);
  if (token.type !== 'end') fail('an operator, AND, OR or the end');
  return predicate;
}
