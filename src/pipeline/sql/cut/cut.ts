import { QueryError, quoteName, quoteText, selectList, type Database, type Field } from '../database.ts';
import { cutAggregates } from './aggregates.ts';
import type { Reference, References } from './references.ts';
import { hasColumn, itemNamedBy, loadPureFunctions, Scope } from './scope.ts';
import { nodesOf, parse, parseExpression, print, printExpression, replace, textOf, type Node } from './tree.ts';

/** A query that each split of a mapping runs. The final query reads the rows of them all under its name. */
export interface Part {
  name: string;
  mapping: string;
  query: string;
  columns: Field[];
}

export interface Cut {
  parts: Part[];
  final: string;
}

/** Makes a table that stands for one in a query that is only described. */
export async function createEmpty(database: Database, name: string, columns: Field[]): Promise<void> {
  const items = columns.map(({ name: column, type }) => `CAST(NULL AS ${type}) AS ${quoteName(column)}`);
  await database.run(`CREATE OR REPLACE TEMP VIEW ${quoteName(name)} AS SELECT ${selectList(items)} WHERE false`);
}

function conjunctsOf(where: Node | null | undefined): Node[] {
  return where?.type === 'CONJUNCTION_AND' ? where.children!.flatMap(conjunctsOf) : where ? [where] : [];
}

/** What a refused cut gives. */
function unlessRefused(error: unknown): undefined {
  if (!(error instanceof QueryError)) throw error;
}

/** Whether a SELECT gives one row for each row of its one table that passes its WHERE. */
function isProjection(select: Node, scope: Scope): boolean {
  const isStar = ({ class: kind, columns, replace_list, rename_list }: Node): boolean =>
    kind === 'STAR' && !columns && replace_list!.length + rename_list!.length === 0;
  const { select_list, group_sets, having, qualify, aggregate_handling } = select;
  const isUngrouped = group_sets!.length === 0 && !having && !qualify && aggregate_handling === 'STANDARD_HANDLING';
  return isUngrouped && select_list!.every((item) => isStar(item) || scope.isRowWise(item));
}

/** The ORDER BY and LIMIT that leave a split every row that the whole SELECT could give. */
async function topOf(database: Database, select: Node, scope: Scope): Promise<string> {
  const [items, modifiers] = [select.select_list!, select.modifiers!];
  const [last, order, other] = modifiers.toReversed();
  if (
    last?.type !== 'LIMIT_MODIFIER' ||
    !last.limit ||
    other ||
    (order && !order.orders) ||
    !isProjection(select, scope)
  )
    return '';
  const bounds = [last.limit, last.offset].filter((bound) => !!bound);
  if (bounds.some((bound) => hasColumn(bound) || !scope.isRowWise(bound))) return '';
  const aliases = items.map(({ alias }) => alias!.toLowerCase());
  const terms: string[] = [];
  for (const { expression, type, null_order } of order?.orders ?? []) {
    const item = itemNamedBy(expression, items);
    const isUnsure = hasColumn(expression)
      ? !item &&
        nodesOf(expression).some(({ column_names }) => column_names && aliases.includes(column_names[0]!.toLowerCase()))
      : !item || items.some(({ class: kind }) => kind === 'STAR');
    const key = item ?? expression;
    if (isUnsure || !scope.isRowWise(key) || !hasColumn(key)) return '';
    const nulls = /FIRST|LAST/.exec(null_order)?.[0];
    terms.push(
      `${await printExpression(database, key)} ${type === 'DESCENDING' ? 'DESC' : 'ASC'} ${nulls ? `NULLS ${nulls}` : ''}`,
    );
  }
  const counts: string[] = [];
  for (const bound of bounds) counts.push(`CAST(${await printExpression(database, bound)} AS BIGINT)`);
  return `${terms.length > 0 ? `ORDER BY ${terms.join(', ')}` : ''} LIMIT ${counts.join(' + ')}`;
}

/**
 * Cuts a query into parts for its splits and a final one. Undefined if it needs no final part, since its rows are those
 * that it gives for each split. Each mapping must stand as an empty table of `columns`. `root` is changed.
 */
export async function cutQuery(
  database: Database,
  text: string,
  root: Node,
  { references, aliases }: References,
  columns: Map<string, Field[]>,
): Promise<Cut | undefined> {
  const functions = await loadPureFunctions(database);
  const scopeOf = (reference: Reference): Scope =>
    new Scope(reference, columns.get(reference.mapping)!, aliases, functions);
  const isAlone = ({ select, table }: Reference, scope: Scope): boolean =>
    select!.from_table === table && conjunctsOf(select!.where_clause).every((conjunct) => scope.isRowWise(conjunct));
  const [only, second] = references;
  if (
    only?.select === root &&
    !second &&
    root.modifiers!.length === 0 &&
    isAlone(only, scopeOf(only)) &&
    isProjection(root, scopeOf(only))
  )
    return undefined;

  const wholeOf = (mapping: string): Part => ({
    name: mapping,
    mapping,
    query: `FROM ${quoteName(mapping)}`,
    columns: columns.get(mapping)!,
  });

  async function partOf(reference: Reference, name: string): Promise<Part | undefined> {
    const { select, table, mapping, alias, isPreserved } = reference;
    if (!select || !isPreserved) return undefined;
    const scope = scopeOf(reference);
    const filters: string[] = [];
    for (const conjunct of conjunctsOf(select.where_clause))
      if (scope.isRowWise(conjunct)) filters.push(await printExpression(database, conjunct));
    const from = `FROM ${quoteName(mapping)} AS ${quoteName(alias)} WHERE ${filters.join(' AND ') || 'true'}`;
    let query = filters.length > 0 ? from : undefined;
    if (isAlone(reference, scope)) {
      const grouped = await cutAggregates(database, select, scope, from).catch(unlessRefused);
      const top = grouped ? '' : await topOf(database, select, scope);
      query = grouped ?? (top ? `${from} ${top}` : query);
    }
    if (!query) return undefined;
    const part = { name, mapping, query, columns: await database.describe(query) };
    if (part.columns.some(({ type }) => type.includes('UNION(')))
      throw new QueryError('A union would lose its tags on the way.');
    await createEmpty(database, name, part.columns);
    Object.assign(table, { alias: table.alias || table.table_name, table_name: name });
    return part;
  }

  async function cut(): Promise<Cut | undefined> {
    // DuckDB would print these as decimals.
    for (const node of nodesOf(root).filter(({ value }) => value?.type?.id === 'DOUBLE')) {
      const cast = await parseExpression(database, `CAST(${quoteText(String(node.value!.value))} AS DOUBLE)`);
      if (node.class === 'CONSTANT') replace(node, { ...cast, alias: node.alias });
    }
    if (textOf(await parse(database, await print(database, root))) !== textOf(root)) return undefined;
    const parts = new Map<string, Part>();
    for (const [i, reference] of references.entries()) {
      const part = (await partOf(reference, `#part${i}`)) ?? wholeOf(reference.mapping);
      parts.set(part.name, part);
    }
    const final = await print(database, root);
    const typesOf = async (query: string): Promise<string> =>
      (await database.describe(query)).map(({ type }) => type).join();
    return (await typesOf(final)) === (await typesOf(text)) ? { parts: [...parts.values()], final } : undefined;
  }

  const whole = Array.from(new Set(references.map(({ mapping }) => mapping)), wholeOf);
  return (await cut().catch(unlessRefused)) ?? { parts: whole, final: text };
}
