import { DreyError } from '../../core/errors.ts';

export interface Token {
  kind: 'word' | 'name' | 'string' | 'number' | 'parameter' | 'symbol' | 'end';
  /** As it was written. */
  text: string;
  /** Without its quotes. */
  value: string;
  at: number;
}

const KINDS: [Token['kind'] | 'space', RegExp][] = [
  ['space', /[\s\ufeff]+|--[^\r\n]*/y],
  ['string', /e'[^'\\]*(?:(?:\\.|'')[^'\\]*)*'|'[^']*(?:''[^']*)*'|(\$(?:[a-z_]\w*)?\$).*?\1/isy],
  ['name', /"[^"]*(?:""[^"]*)*"/y],
  ['parameter', /\?\d*|\$\w+/y],
  ['number', /\d[\d_]*(?:\.\d*)?(?:e[+-]?\d+)?/iy],
  ['word', /(?:[\w$]|[^\0-\x7f\s])+/y],
  ['symbol', /=>|:=|[^'"]/y],
];

export function placeOf(text: string, at: number): string {
  const lines = text.slice(0, at).split(/\r\n?|\n/);
  return `line ${lines.length}, column ${lines.at(-1)!.length + 1}`;
}

/** The tokens of some statements, read one by one. It knows only enough of SQL to find where things end. */
export class Tokens {
  readonly text: string;
  private readonly tokens: Token[] = [];
  private index = 0;

  constructor(text: string) {
    this.text = text;
    for (let at = 0; at < text.length;) at = text.startsWith('/*', at) ? this.skipComment(at) : this.scan(at);
    this.tokens.push({ kind: 'end', text: '', value: '', at: text.length });
  }

  peek(ahead: number = 0): Token {
    return this.tokens[this.index + ahead] ?? this.tokens.at(-1)!;
  }

  next(): Token {
    return this.tokens[this.index++] ?? this.peek();
  }

  /** Whether these keywords and symbols come next. */
  sees(...words: string[]): boolean {
    return words.every((word, i) => this.peek(i).text.toUpperCase() === word);
  }

  accept(...words: string[]): boolean {
    const isSeen = this.sees(...words);
    if (isSeen) this.index += words.length;
    return isSeen;
  }

  expect(word: string): void {
    if (!this.accept(word)) throw this.syntaxError(word);
  }

  take(what: string, ...kinds: Token['kind'][]): Token {
    if (!kinds.includes(this.peek().kind)) throw this.syntaxError(what);
    return this.next();
  }

  /** Items between commas, up to a closing bracket. */
  list(close: string, item: () => void): void {
    if (this.accept(close)) return;
    do item();
    while (this.accept(','));
    this.expect(close);
  }

  syntaxError(expected: string): DreyError {
    const { kind, text } = this.peek();
    // A string may be a secret.
    const found = kind === 'end' ? 'the end' : kind === 'string' ? 'a string' : `"${text.slice(0, 80)}"`;
    return this.error(`syntax error: expected ${expected}, but found ${found}.`);
  }

  error(cause: string, at: number = this.peek().at): DreyError {
    return new DreyError('INVALID_ARGUMENT', `SQL, ${placeOf(this.text, at)}: ${cause}`);
  }

  private scan(at: number): number {
    for (const [kind, pattern] of KINDS) {
      pattern.lastIndex = at;
      const [text, dollars] = pattern.exec(this.text) ?? [];
      if (text === undefined) continue;
      const quote = text.at(-1)!;
      const isQuoted = kind === 'string' || kind === 'name';
      const value = dollars
        ? text.slice(dollars.length, -dollars.length)
        : isQuoted
          ? text.slice(text.indexOf(quote) + 1, -1).replaceAll(quote + quote, quote)
          : text;
      if (kind !== 'space') this.tokens.push({ kind, text, value, at });
      return at + text.length;
    }
    throw this.error('syntax error: this quote is never closed.', at);
  }

  private skipComment(from: number): number {
    const marks = /\/\*|\*\//g;
    marks.lastIndex = from;
    for (let depth = 0, mark; (mark = marks.exec(this.text));)
      if ((depth += mark[0] === '/*' ? 1 : -1) === 0) return marks.lastIndex;
    throw this.error('syntax error: this comment is never closed.', from);
  }
}
