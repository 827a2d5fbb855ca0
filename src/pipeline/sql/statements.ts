import { DreyError, isDreyError } from '../../core/errors.ts';
import { mappingOf, type Declared, type Mapping } from './mapping.ts';
import { placeOf, Tokens, type Token } from './tokens.ts';

const LENGTH_MAX = 2 ** 20;
const FILE_FUNCTIONS = new Map([
  ['CSV_FILE', 'csv'],
  ['JSON_FLAT_FILE', 'json-flat'],
  ['AVRO_FILE', 'avro'],
  ['PARQUET_FILE', 'parquet'],
]);
/** Of those functions, in Hazelcast's order. */
const ARGUMENTS = ['path', 'glob', 'sharedFileSystem', 'ignoreFileNotFound'];

/** A query in DuckDB's dialect. Its parameters are named `$drey_1` and so on, and each table function has become a mapping. */
export interface Query {
  text: string;
  /** Where an offset of `text` stands in the statements, as a message gives it. */
  placeOf(offset: number): string;
}

export interface Script {
  /** By their names in lower case. */
  mappings: Map<string, Mapping>;
  /** The last gives the rows. The others can have no effect. */
  queries: Query[];
  parameters: readonly unknown[];
}

/** Reads what is Hazelcast's in some statements, and leaves the queries to DuckDB. */
export function readScript(statements: string, parameters: readonly unknown[]): Script {
  if (statements.length > LENGTH_MAX)
    throw new DreyError(
      'INVALID_ARGUMENT',
      'The SQL is over the limit of 1 MiB. Put long lists in parameters or files.',
    );
  const tokens = new Tokens(statements);
  const script: Script = { mappings: new Map(), queries: [], parameters };
  let [numberMax, functions, endsInQuery] = [0, 0, false];

  function numberOf({ text, at }: Token): number {
    const number = text === '?' ? numberMax + 1 : Number(text.slice(1));
    if (!Number.isInteger(number) || number < 1)
      throw tokens.error(`write a parameter as ? or $1, and not ${text}.`, at);
    if (number > parameters.length)
      throw tokens.error(`this is parameter ${number}, but ${parameters.length} were given.`, at);
    numberMax = Math.max(numberMax, number);
    return number;
  }

  function readValue(): unknown {
    if (tokens.sees('TRUE') || tokens.sees('FALSE')) return tokens.next().text.toLowerCase();
    if (tokens.accept('NULL') || tokens.accept('DEFAULT')) return undefined;
    const token = tokens.take('a value in single quotes', 'string', 'number', 'parameter');
    return token.kind === 'parameter' ? parameters[numberOf(token) - 1] : token.value;
  }

  function readOption(options: Map<string, unknown>, separator: string): void {
    const { value: name, at } = tokens.take("an option's name in single quotes", 'string');
    if (options.has(name)) throw tokens.error(`the option "${name}" is given twice.`, at);
    tokens.expect(separator);
    options.set(name, readValue());
  }

  function readName(what: string): string {
    return tokens.take(what, 'word', 'name').value;
  }

  function readColumn(): Declared {
    const place = placeOf(statements, tokens.peek().at);
    const name = readName("a column's name");
    const words = [tokens.take(`the type of "${name}"`, 'word').text];
    for (let depth = 0; depth > 0 || !(tokens.sees(',') || tokens.sees(')') || tokens.sees('EXTERNAL'));) {
      if (!/^[\w"()[\],]/.test(tokens.peek().text)) throw tokens.syntaxError(')');
      depth += Number(tokens.sees('(')) - Number(tokens.sees(')'));
      words.push(tokens.next().text);
    }
    const field = tokens.accept('EXTERNAL', 'NAME') ? readName('a name') : name;
    return { name, field, type: words.join(' '), place };
  }

  function checked(at: number, ...given: Parameters<typeof mappingOf>): Mapping {
    try {
      return mappingOf(...given);
    } catch (error) {
      throw isDreyError(error) ? tokens.error(error.message, at) : error;
    }
  }

  function createMapping(replaces: boolean): void {
    const keeps = tokens.accept('IF', 'NOT', 'EXISTS');
    const { at } = tokens.peek();
    const name = readName("the mapping's name");
    const [columns, options] = [[] as Declared[], new Map<string, unknown>()];
    if (tokens.accept('EXTERNAL', 'NAME')) readName('a name');
    if (tokens.accept('(')) tokens.list(')', () => columns.push(readColumn()));
    tokens.accept('CONNECTOR');
    tokens.expect('TYPE');
    const type = tokens.take('File', 'word', 'name');
    if (type.value.toLowerCase() !== 'file')
      throw tokens.error(`a mapping's TYPE must be File, and not ${type.text}.`, type.at);
    if (tokens.accept('OPTIONS', '(')) tokens.list(')', () => readOption(options, '='));
    const mapping = checked(at, name, `Mapping "${name}"`, options, columns);
    if (replaces || !script.mappings.has(name.toLowerCase())) script.mappings.set(name.toLowerCase(), mapping);
    else if (!keeps) throw tokens.error(`there is a mapping "${name}" already. Use CREATE OR REPLACE MAPPING.`, at);
  }

  function dropMapping(): void {
    const mayLack = tokens.accept('IF', 'EXISTS');
    const { at } = tokens.peek();
    const name = readName("the mapping's name");
    if (!script.mappings.delete(name.toLowerCase()) && !mayLack)
      throw tokens.error(`there is no mapping "${name}".`, at);
  }

  /** If one comes next, returns the name of the mapping that stands for it. */
  function readFileFunction(): string | undefined {
    const isWrapped = tokens.sees('TABLE', '(');
    const called = tokens.peek(isWrapped ? 2 : 0);
    const [format, options] = [FILE_FUNCTIONS.get(called.text.toUpperCase()), new Map<string, unknown>()];
    if (!format || !tokens.accept(...(isWrapped ? ['TABLE', '('] : []), called.text.toUpperCase(), '('))
      return undefined;
    let position = 0;
    tokens.list(')', () => {
      const isNamed = ['=>', ':='].includes(tokens.peek(1).text);
      const name = isNamed ? readName("an argument's name") : (ARGUMENTS[position++] ?? 'options');
      if (isNamed) tokens.next();
      if (tokens.accept('MAP', '[')) tokens.list(']', () => readOption(options, ','));
      else options.set(name, readValue());
    });
    if (isWrapped) tokens.expect(')');
    const name = `#${called.text.toLowerCase()}${++functions}`;
    script.mappings.set(name, checked(called.at, name, called.text.toUpperCase(), options.set('format', format), []));
    return name;
  }

  function readQuery(): Query {
    const starts: [inQuery: number, inStatements: number][] = [];
    let [text, end] = ['', tokens.peek().at];
    while (tokens.peek().kind !== 'end' && !tokens.sees(';')) {
      const token = tokens.peek();
      text += statements.slice(end, token.at);
      starts.push([text.length, token.at]);
      const name = readFileFunction();
      if (name === undefined && tokens.sees('TABLE', '('))
        throw tokens.error(
          `TABLE(…) takes one of ${[...FILE_FUNCTIONS.keys()].join(', ')}. Call any other function without it.`,
        );
      if (name === undefined) tokens.next();
      text += name ? ` "${name}" ` : token.kind === 'parameter' ? ` $drey_${numberOf(token)} ` : token.text;
      end = tokens.peek(-1).at + tokens.peek(-1).text.length;
    }
    starts.push([text.length, end]);
    return { text, placeOf: (offset) => placeOf(statements, starts.findLast(([start]) => start <= offset)![1]) };
  }

  while (tokens.peek().kind !== 'end') {
    if (tokens.accept(';')) continue;
    const replaces = tokens.accept('CREATE', 'OR', 'REPLACE');
    const creates = replaces || tokens.accept('CREATE');
    endsInQuery = !creates && !tokens.accept('DROP');
    if (endsInQuery) script.queries.push(readQuery());
    else {
      tokens.accept('EXTERNAL');
      tokens.expect('MAPPING');
      if (creates) createMapping(replaces);
      else dropMapping();
    }
    if (tokens.peek().kind !== 'end') tokens.expect(';');
  }
  if (!endsInQuery)
    throw tokens.error('the last statement must be a query. A mapping lasts only for the statements after it.');
  if (numberMax < parameters.length)
    throw new DreyError(
      'INVALID_ARGUMENT',
      `The SQL has ${numberMax} parameters, but ${parameters.length} were given.`,
    );
  return script;
}
