import { QueryError, quoteName, type Database } from '../database.ts';
import { isOrderByAll } from './references.ts';
import { hasColumn, itemNamedBy, type Scope } from './scope.ts';
import { childrenOf, nodesOf, parseExpression, print, printExpression, replace, type Node } from './tree.ts';

/** For each aggregate that can be combined, the one that combines it. */
const COMBINERS = new Map([
  ...['count_star', 'count', 'count_if', 'countif', 'sum', 'avg', 'mean'].map((name) => [name, 'sum'] as const),
  ...['min', 'max', 'bool_and', 'bool_or', 'bit_and', 'bit_or', 'bit_xor'].map((name) => [name, name] as const),
]);

export function refuseCut(): never {
  throw new QueryError('It cannot be cut.');
}

function isCall(node: Node): boolean {
  return node.class === 'FUNCTION' && COMBINERS.has(node.function_name!.toLowerCase());
}

/** The expressions of a SELECT that are worked out after its groups, and the nodes within, down to its aggregates. */
function clausesOf({ select_list, group_expressions, having, qualify, modifiers }: Node): Node[] {
  const clauses = [
    ...select_list!,
    ...group_expressions!,
    having,
    qualify,
    ...modifiers!.filter((one) => !isOrderByAll(one)),
  ];
  return clauses.filter((clause) => !!clause);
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
 * become columns, and each aggregate one that combines. Returns the query for a split, which ends in `from`.
 */
export async function cutAggregates(
  database: Database,
  select: Node,
  scope: Scope,
  from: string,
): Promise<string | undefined> {
  const given = keysOf(select, scope);
  if (!given) return undefined;
  const named = await database.describe(await print(database, select));
  if (named.length !== select.select_list!.length) refuseCut();

  /** By the identities of their expressions. */
  const keys = new Map<string, { sql: string; name: string; isColumn: boolean }>();
  const partials: string[] = [];
  async function addKey(key: Node): Promise<void> {
    if (!scope.isRowWise(key)) refuseCut();
    if (!hasColumn(key) || keys.has(scope.identityOf(key))) return;
    const isColumn = scope.pathOf(key)?.length === 1;
    const name = quoteName(isColumn ? key.column_names!.at(-1)! : `#key${keys.size}`);
    keys.set(scope.identityOf(key), { sql: await printExpression(database, key), name, isColumn });
  }
  const put = async (node: Node, sql: string): Promise<void> =>
    replace(node, { ...(await parseExpression(database, sql)), alias: node.alias });
  async function addPartial(call: Node, function_name: string): Promise<{ name: string; type: string }> {
    const [sql, name] = [await printExpression(database, { ...call, function_name }), `"#value${partials.length}"`];
    partials.push(`${sql} AS ${name}`);
    return { name, type: (await database.describe(`SELECT ${sql} ${from}`))[0]!.type };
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
      return rewrite(children[0]!);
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

  async function rewrite(node: Node): Promise<void> {
    const key = node.class && keys.size > 0 ? keys.get(scope.identityOf(node)) : undefined;
    if (key) return key.isColumn ? undefined : put(node, key.name);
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
    for (const child of childrenOf(node)) await rewrite(child);
  }

  for (const key of given) await addKey(key);
  const before = select.select_list!.map((item) => scope.identityOf(item));
  for (const clause of clausesOf(select)) await rewrite(clause);
  for (const [i, item] of select.select_list!.entries())
    if (scope.identityOf(item) !== before[i]) item.alias ||= named[i]!.name;
  select.where_clause = null;
  const items = [...Array.from(keys.values(), ({ sql, name }) => `${sql} AS ${name}`), ...partials];
  const groups = Array.from(keys.values(), (_, i) => i + 1).join() || '()';
  // A split with no rows must make no group.
  return `SELECT ${items.join(', ') || 'count(*)'} ${from} GROUP BY ${groups} HAVING count(*) > 0`;
}
