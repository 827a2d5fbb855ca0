import type { Database, Field } from '../database.ts';
import { joinedIn, type Reference } from './references.ts';
import { nodesOf, textOf, type Node } from './tree.ts';

/** The kinds of expression whose value follows from their operands' alone. A collation would be lost on the way. */
const PLAIN = ['CONSTANT', 'PARAMETER', 'CAST', 'CASE', 'COMPARISON', 'CONJUNCTION', 'BETWEEN', 'OPERATOR', 'LAMBDA'];
/** DuckDB does not mark these as reading the clock. */
const CLOCK = /\bcurrent_|^age$/;

let pureFunctions: Set<string> | undefined;

/** The scalar functions and macros that give the same value in any task. */
export async function loadPureFunctions(database: Database): Promise<Set<string>> {
  if (pureFunctions) return pureFunctions;
  const rows = await database.rows<[string, boolean, string | null]>(`
    SELECT function_name, bool_and(function_type = 'macro' OR (function_type = 'scalar' AND stability = 'CONSISTENT')), string_agg(macro_definition, ' ')
    FROM duckdb_functions() WHERE function_type IN ('scalar', 'macro', 'aggregate') GROUP BY ALL`);
  const pure = new Set(
    rows.filter(([name, isPure, body]) => isPure && !CLOCK.test(name) && !CLOCK.test(body ?? '')).map(([name]) => name),
  );
  const callsOnlyPure = (body: string): boolean =>
    !/\bSELECT\b/.test(body) && Array.from(body.matchAll(/\b([a-z_\d]+)"?\(/g)).every(([, name]) => pure.has(name!));
  // One macro may call another.
  for (let size = -1; size !== pure.size;) {
    size = pure.size;
    for (const [name, , body] of rows) if (body && !callsOnlyPure(body)) pure.delete(name);
  }
  return (pureFunctions = pure);
}

/** What the names in a SELECT mean, as far as one of its tables goes. In doubt, a name is not that table's. */
export class Scope {
  private readonly alias: string;
  private readonly columns: Set<string>;
  private readonly aliases: Set<string>;
  private readonly functions: Set<string>;
  /** A column of a USING stands for both sides'. */
  private readonly shared: string[];

  constructor({ select, alias }: Reference, columns: Field[], aliases: Set<string>, functions: Set<string>) {
    const joins = joinedIn(select!.from_table!).map(([join]) => join);
    this.alias = alias;
    this.columns = new Set(columns.map(({ name }) => name.toLowerCase()));
    this.aliases = aliases;
    this.functions = functions;
    const isNatural = joins.some(({ ref_type }) => ref_type === 'NATURAL');
    this.shared = isNatural
      ? [...this.columns]
      : joins.flatMap(({ using_columns = [] }) => using_columns).map((name) => name.toLowerCase());
  }

  /** For a reference to one of the table's columns: the column, and then any fields within it. */
  pathOf({ column_names }: Node): string[] | undefined {
    const names = column_names?.map((name) => name.toLowerCase()) ?? [];
    const isQualified = names.length > 1 && names[0] === this.alias;
    const [first = '', ...fields] = isQualified ? names.slice(1) : names;
    const isUnsure = !isQualified && (this.shared.includes(first) || (fields.length > 0 && this.aliases.has(first)));
    return this.columns.has(first) && !isUnsure ? [first, ...fields] : undefined;
  }

  isPure({ function_name = '', schema, catalog }: Node): boolean {
    return this.functions.has(function_name.toLowerCase()) && (!schema || schema === 'main') && !catalog;
  }

  /** Whether one row of the table decides its value. */
  isRowWise(expression: Node): boolean {
    return nodesOf(expression).every((node) => {
      if (node.class === 'COLUMN_REF') return this.pathOf(node) !== undefined;
      if (node.class === 'FUNCTION') return this.isPure(node);
      return (
        !node.class || (PLAIN.includes(node.class) && !['GROUPING_FUNCTION', 'OPERATOR_UNPACK'].includes(node.type!))
      );
    });
  }

  /** The same for two expressions that differ only in how they spell the table's columns. */
  identityOf(expression: Node): string {
    const copy = { ...structuredClone(expression), alias: '' };
    for (const node of nodesOf(copy)) if (node.column_names) node.column_names = this.pathOf(node) ?? node.column_names;
    return textOf(copy);
  }
}

/** The item of the select list that a GROUP BY or an ORDER BY names by its number or its alias. */
export function itemNamedBy({ class: kind, value, column_names }: Node, items: Node[]): Node | undefined {
  if (kind === 'CONSTANT') return items[Number(value!.value) - 1];
  const name = column_names?.length === 1 ? column_names[0]!.toLowerCase() : undefined;
  const named = items.filter(({ alias }) => alias!.toLowerCase() === name);
  return named.length > 1 ? { class: 'AMBIGUOUS' } : named[0];
}

export function hasColumn(expression: Node): boolean {
  return nodesOf(expression).some((node) => node.class === 'COLUMN_REF');
}
