// A query's tree, as DuckDB gives and takes it.
import { QueryError, type Database } from '../database.ts';
import { parseExact, stringifyExact } from '../exact-json.ts';

/** A query, a table, an expression or a part of one. Only the fields that are looked at are named. */
export interface Node {
  type?: string;
  /** Only an expression has one. */
  class?: string;
  alias?: string;
  query_location?: number;

  select_list?: Node[];
  from_table?: Node;
  where_clause?: Node | null;
  group_expressions?: Node[];
  group_sets?: number[][];
  aggregate_handling?: string;
  having?: Node | null;
  qualify?: Node | null;
  sample?: Node | null;
  modifiers?: Node[];
  cte_map?: { map: { key: string }[] };
  orders?: { expression: Node; type: string; null_order: string }[];
  limit?: Node | null;
  offset?: Node | null;
  distinct_on_targets?: Node[];

  table_name?: string;
  schema_name?: string;
  column_name_alias?: string[];
  left?: Node;
  right?: Node;
  join_type?: string;
  ref_type?: string;
  using_columns?: string[];
  function?: Node;
  show_type?: string;

  column_names?: string[];
  function_name?: string;
  schema?: string;
  catalog?: string;
  children?: Node[];
  filter?: Node | null;
  order_bys?: Node;
  distinct?: boolean;
  export_state?: boolean;
  subquery?: { node: Node };
  relation_name?: string;
  columns?: boolean;
  expr?: Node | null;
  replace_list?: unknown[];
  rename_list?: unknown[];
  value?: { type: { id: string }; value?: unknown };
}

/** The objects directly within one, in fields or in arrays. */
export function childrenOf(node: Node): Node[] {
  // A constant's value and a cast's type hold no expression.
  const values = Object.entries(node).flatMap(([key, value]): unknown[] =>
    key === 'cast_type' || node.class === 'CONSTANT' ? [] : [value].flat(2),
  );
  return values.filter((value): value is Node => typeof value === 'object' && value !== null);
}

/** It and all that lies within, except what lies within a node that `enters` refuses. */
export function nodesOf(root: Node, enters: (node: Node) => boolean = (): boolean => true): Node[] {
  const nodes = [root];
  for (const node of nodes) if (enters(node)) for (const child of childrenOf(node)) nodes.push(child);
  return nodes;
}

/** Changes a node where it stands. */
export function replace(node: Node, by: Node): void {
  const copy = structuredClone(by);
  for (const key of Object.keys(node)) delete node[key as keyof Node];
  Object.assign(node, copy);
}

export function textOf(node: Node): string {
  const bare = structuredClone(node);
  for (const inner of nodesOf(bare)) delete inner.query_location;
  return stringifyExact(bare);
}

/** The position of a syntax error counts characters. */
export async function parse(database: Database, query: string): Promise<Node> {
  const [json] = (await database.rows<[string]>('SELECT json_serialize_sql($text::VARCHAR)', query))[0]!;
  // A query may hold our tag as text, and a constant may be past a double's range.
  const reply = parseExact(json.replaceAll('$', '\\u0024').replaceAll(/(?<="value":)-?Infinity/g, '"$&"')) as {
    statements?: { node: Node }[];
  } & Record<string, string>;
  if (reply.statements?.length === 1) return reply.statements[0]!.node;
  if (reply.error_type !== 'parser')
    throw new QueryError(
      /\bpivot/i.test(query)
        ? 'a PIVOT must list its values with IN.'
        : 'a statement must be CREATE MAPPING, DROP MAPPING or a query that only reads.',
      0,
    );
  const before = Array.from(query)
    .slice(0, Number(reply.position ?? 0))
    .join('');
  throw new QueryError(reply.error_message!, Buffer.byteLength(before));
}

export async function print(database: Database, node: Node): Promise<string> {
  const json = stringifyExact({ error: false, statements: [{ node, named_param_map: [] }] });
  return (await database.rows<[string]>('SELECT json_deserialize_sql($text::JSON)', json))[0]![0];
}

export async function parseExpression(database: Database, text: string): Promise<Node> {
  return (await parse(database, `SELECT ${text}`)).select_list![0]!;
}

export async function printExpression(database: Database, expression: Node): Promise<string> {
  const select = { ...(await parse(database, 'SELECT 1')), select_list: [{ ...expression, alias: '' }] };
  return `(${(await print(database, select)).slice('SELECT '.length)})`;
}
