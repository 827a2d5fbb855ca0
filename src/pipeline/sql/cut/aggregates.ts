import { QueryError, quoteName, type Database, type Field } from '../database.ts';
import { isOrderByAll } from './references.ts';
import { hasColumn, itemNamedBy, type Scope } from './scope.ts';
import { childrenOf, nodesOf, parseExpression, print, printExpression, replace, type Node } from './tree.ts';

/** For each aggregate that can be combined, the one that combines it. */
const COMBINERS = new Map([
  ...['count_star', 'count', 'count_if', 'countif', 'sum', 'avg', 'mean'].map((name) => [name, 'sum'] as const),
  ...['min', 'max', 'bool_and', 'bool_or', 'bit_and', 'bit_or', 'bit_xor'].map((name) => [name, name] as const),
]);

function refuseCut(): never {
  throw new QueryError('It cannot be cut.');
}

function isCall(node: Node): boolean {
  return node.class === 'FUNCTION' && COMBINERS.has(node.function_name!.toLowerCase());
}

function laterClausesOf({ having, qualify, modifiers }: Node): Node[] {
  return [having, qualify, ...modifiers!.filter((one) => !isOrderByAll(one))].filter((clause) => !!clause);
}

/** The parts of a SELECT that are worked out after its groups. */
function clausesOf(select: Node): Node[] {
  return [...select.select_list!, ...laterClausesOf(select)];
}

function isGrouped(select: Node): boolean {
  const { group_sets, having, aggregate_handling } = select;
  const nodes = clausesOf(select).flatMap((clause) => nodesOf(clause, (node) => !node.select_list));
  return group_sets!.length > 0 || !!having || aggregate_handling === 'FORCE_AGGREGATES' || nodes.some(isCall);
}

/** The expressions by which rows are told apart: those of a GROUP BY, or else of a DISTINCT. Undefined if it has no such step. */
function keysOf(select: Node, scope: Scope): Node[] | undefined {
  const items = select.select_list!;
  if (!isGrouped(select)) {
    const isDistinct = select.modifiers!.some(({ distinct_on_targets }) => distinct_on_targets?.length === 0);
    const hasWindow = clausesOf(select).some((clause) => nodesOf(clause).some((node) => node.class === 'WINDOW'));
    return isDistinct && !hasWindow ? items : undefined;
  }
  if (select.aggregate_handling === 'FORCE_AGGREGATES') return items.filter((item) => !nodesOf(item).some(isCall));
  // Here a column goes before an alias.
  return select.group_expressions!.map((key) => (scope.pathOf(key) ? key : (itemNamedBy(key, items) ?? key)));
}

/**
 * Has each split group its own rows. `select`, which reads one table, is changed to read those groups in its place: its keys
 * become columns, and each aggregate one that combines. Returns the query for a split, which ends in `from`. Where that
 * could change the answer it throws a QueryError, as DuckDB does for what it cannot bind, and has changed nothing.
 */
export async function cutAggregates(
  database: Database,
  select: Node,
  scope: Scope,
  from: string,
): Promise<string | undefined> {
  const given = keysOf(select, scope);
  if (!given) return undefined;
  const hasGroups = isGrouped(select);
  const named = await database.describe(await print(database, select));
  if (named.length !== select.select_list!.length) refuseCut();

  /** By the identities of their expressions. */
  const keys = new Map<string, { sql: string; name: string; isColumn: boolean }>();
  const keyKinds = new Set<string>();
  /** By their SQL. */
  const partials = new Map<string, Field>();
  const edits: [Node, Node][] = [];
  const aliases = new Set(select.select_list!.map(({ alias }) => alias!.toLowerCase()));
  const kindOf = ({ type, function_name }: Node): string => `${type} ${function_name}`;
  async function addKey(key: Node): Promise<void> {
    if (!scope.isRowWise(key)) refuseCut();
    if (!hasColumn(key) || keys.has(scope.identityOf(key))) return;
    const isColumn = scope.pathOf(key)?.length === 1;
    const name = quoteName(isColumn ? key.column_names!.at(-1)! : `#key${keys.size}`);
    keyKinds.add(kindOf(key));
    keys.set(scope.identityOf(key), { sql: await printExpression(database, key), name, isColumn });
  }
  async function put(node: Node, sql: string): Promise<void> {
    edits.push([node, await parseExpression(database, sql)]);
  }
  async function addPartial(call: Node, function_name: string): Promise<Field> {
    const sql = await printExpression(database, { ...call, function_name });
    if (!partials.has(sql))
      partials.set(sql, {
        ...(await database.describe(`SELECT ${sql} ${from}`))[0]!,
        name: `"#value${partials.size}"`,
      });
    return partials.get(sql)!;
  }

  async function combine(call: Node): Promise<void> {
    const { children = [], filter, order_bys, distinct, schema, export_state } = call;
    const name = call.function_name!.toLowerCase();
    if (children.length > 1 || order_bys!.orders!.length > 0 || schema || export_state) refuseCut();
    if (![...children, filter ?? {}].every((operand) => scope.isRowWise(operand))) refuseCut();
    if (distinct) {
      // Each value reaches the final part as a key, and the call stays as it is.
      if (filter) refuseCut();
      await addKey(children[0]!);
      return rewrite(children[0]!, false);
    }
    const isMean = name === 'avg' || name === 'mean';
    const partial = await addPartial(call, isMean ? 'sum' : name);
    const combined = `${COMBINERS.get(name)}(${partial.name})`;
    if (!isMean)
      return put(
        call,
        `CAST(${name === 'count' || name === 'count_star' ? `coalesce(${combined}, 0)` : combined} AS ${partial.type})`,
      );
    const count = `sum(${(await addPartial(call, 'count')).name})`;
    // As whole numbers, so that only the division rounds.
    const scale = /^DECIMAL\(\d+,(\d+)\)$/.exec(partial.type)?.[1];
    const sum = scale ? `replace(CAST(${combined} AS VARCHAR), '.', '')` : combined;
    return put(call, `CAST(${sum} AS DOUBLE) / (${count} * CAST('1e${scale ?? 0}' AS DOUBLE))`);
  }

  /** `seesAliases` is for the clauses in which a name may mean an item of the select list, and not the table's column. */
  async function rewrite(node: Node, seesAliases: boolean): Promise<void> {
    const key = keyKinds.has(kindOf(node)) ? keys.get(scope.identityOf(node)) : undefined;
    const isAlias = ({ column_names }: Node): boolean =>
      seesAliases && aliases.has(column_names?.[0]!.toLowerCase() ?? '#');
    if (key?.isColumn) return;
    if (key) return nodesOf(node).some(isAlias) ? refuseCut() : put(node, key.name);
    // The final part lacks this column, so its name would come to mean something else. Past groups, it already did.
    const path = scope.pathOf(node);
    if (
      path &&
      !keys.has(scope.identityOf({ ...node, column_names: path.slice(0, 1) })) &&
      !(isAlias(node) && hasGroups)
    )
      refuseCut();
    if (isCall(node)) return combine(node);
    // A subquery that can stand alone has no aggregate of ours.
    if (node.cte_map) {
      await database.describe(await print(database, node));
      return;
    }
    if (
      node.class === 'FUNCTION' ? !scope.isPure(node) : ['STAR', 'LAMBDA', 'POSITIONAL_REFERENCE'].includes(node.class!)
    )
      refuseCut();
    for (const child of childrenOf(node)) await rewrite(child, seesAliases);
  }

  for (const key of given) await addKey(key);
  const changed: number[] = [];
  for (const [i, item] of select.select_list!.entries()) {
    const before = edits.length;
    await rewrite(item, false);
    if (edits.length > before) changed.push(i);
  }
  for (const key of select.group_expressions!) await rewrite(key, false);
  for (const clause of laterClausesOf(select)) {
    // In an ORDER BY, a name that stands alone means its item.
    const terms = clause.orders
      ?.map(({ expression }) => expression)
      .filter((term) => !itemNamedBy(term, select.select_list!));
    for (const node of terms ?? [clause]) await rewrite(node, true);
  }

  for (const [node, by] of edits) replace(node, { ...by, alias: node.alias });
  for (const i of changed) select.select_list![i]!.alias ||= named[i]!.name;
  select.where_clause = null;
  const items = [
    ...Array.from(keys.values(), ({ sql, name }) => `${sql} AS ${name}`),
    ...Array.from(partials, ([sql, { name }]) => `${sql} AS ${name}`),
  ];
  const groups = Array.from(keys.values(), (_, i) => i + 1).join() || '()';
  // A split with no rows must make no group.
  return `SELECT ${items.join(', ') || 'count(*)'} ${from} GROUP BY ${groups} HAVING count(*) > 0`;
}
