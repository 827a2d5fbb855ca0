import { nearest } from '../../../core/options.ts';
import { QueryError } from '../database.ts';
import { childrenOf, nodesOf, type Node } from './tree.ts';

/** The table functions that read nothing but their arguments. */
const TABLE_FUNCTIONS = ['range', 'generate_series', 'unnest', 'repeat', 'json_each', 'json_tree'];

/** A place where a query reads a mapping. */
export interface Reference {
  /** In lower case, as are the others here. */
  mapping: string;
  alias: string;
  table: Node;
  /** The SELECT in whose FROM it stands, alone or in joins. Unset if the name may mean something else, or is changed there. */
  select?: Node;
  /** Dropping one of its rows before the joins drops only rows that have it. */
  isPreserved: boolean;
  /** Every column is meant, and not only those that are named. */
  isWhole: boolean;
}

export interface References {
  references: Reference[];
  /** Every word that may name a column. */
  names: Set<string>;
  /** Every word that may name a table. */
  aliases: Set<string>;
}

function lower(name: string | undefined): string {
  return (name ?? '').toLowerCase();
}

export function isOrderByAll({ orders }: Node): boolean {
  const first = orders?.[0]?.expression;
  return first?.class === 'STAR' && !!first.columns && !first.expr;
}

/** The joins of a FROM, and the tables at their ends, each with whether it is preserved. */
export function joinedIn(from: Node, isPreserved: boolean = true): [Node, boolean][] {
  if (from.type !== 'JOIN') return [[from, isPreserved]];
  const isPlain = isPreserved && ['REGULAR', 'CROSS'].includes(from.ref_type!) && !from.sample;
  return [
    [from, false],
    ...joinedIn(from.left!, isPlain && ['INNER', 'LEFT', 'SEMI', 'ANTI'].includes(from.join_type!)),
    ...joinedIn(from.right!, isPlain && ['INNER', 'RIGHT'].includes(from.join_type!)),
  ];
}

/** Finds the mappings that a query reads, and refuses one that would read anything else. */
export function referencesIn(root: Node, mappings: string[]): References {
  const nodes = nodesOf(root);
  /** The tables that may mean a WITH round them. */
  const shadowed = new Set<Node>();
  for (const query of nodes.filter(({ cte_map }) => cte_map?.map.length)) {
    const ctes = new Set(query.cte_map!.map.map(({ key }) => lower(key)));
    for (const node of nodesOf(query))
      if (ctes.has(lower(node.table_name)) && ['', 'recurring'].includes(lower(node.schema_name))) shadowed.add(node);
  }
  const names = new Set(
    nodes
      .flatMap((node) => [...(node.column_names ?? []), ...(node.using_columns ?? []), node.schema, node.catalog])
      .map(lower),
  );
  const aliases = new Set(
    nodes
      .filter((node) => !node.class)
      .flatMap(({ alias, table_name }) => [alias, table_name])
      .map(lower),
  );
  // A table's name alone is its whole row.
  const rows = new Set(
    nodes.flatMap((node) => [node.column_names?.at(-1), node.relation_name, node.schema]).map(lower),
  );

  const homes = new Map<Node, Pick<Reference, 'select' | 'isPreserved' | 'isWhole'>>();
  for (const select of nodes.filter(({ type }) => type === 'SELECT_NODE')) {
    const joined = joinedIn(select.from_table!);
    const own = childrenOf(select).flatMap((child) =>
      nodesOf(child, (node) => !node.select_list && !isOrderByAll(node)),
    );
    const isWhole = own.some(
      (node) => node.class === 'STAR' || node.class === 'POSITIONAL_REFERENCE' || node.ref_type === 'NATURAL',
    );
    for (const [table, isPreserved] of joined) homes.set(table, { select, isPreserved, isWhole });
  }

  const references: Reference[] = [];
  for (const table of nodes) {
    const called = table.type === 'TABLE_FUNCTION' ? table.function! : undefined;
    if (called && !TABLE_FUNCTIONS.includes(lower(called.function_name)))
      throw new QueryError(
        `a query can read only its mappings, so it cannot call ${called.function_name}. Use CREATE MAPPING, or TABLE(CSV_FILE(path => …)).`,
        called.query_location,
      );
    if (table.type !== 'BASE_TABLE' && !(table.type === 'SHOW_REF' && table.table_name)) continue;
    const mapping = lower(table.table_name);
    if (!shadowed.has(table) && (table.schema_name || !mappings.includes(mapping))) {
      const name = [table.schema_name, table.table_name].filter(Boolean).join('.');
      const guess = nearest(
        name,
        mappings.filter((one) => !one.startsWith('#')),
      );
      throw new QueryError(
        `there is no mapping "${name}". ${guess ? `Did you mean "${guess}"?` : 'Make it with CREATE MAPPING, before the query.'}`,
        table.query_location,
      );
    }
    if (!mappings.includes(mapping)) continue;
    const alias = lower(table.alias) || mapping;
    const home = homes.get(table);
    const isRenamed = (table.column_name_alias ?? []).length > 0;
    const isPlain = !shadowed.has(table) && !isRenamed && !table.sample && !home?.select?.sample;
    references.push({
      mapping,
      alias,
      table,
      select: isPlain ? home?.select : undefined,
      isPreserved: !!home?.isPreserved,
      isWhole: !home || home.isWhole || isRenamed || rows.has(alias),
    });
  }
  return { references, names, aliases };
}
