import { FatalError } from '../../core/errors.ts';
import type { StoredFile } from '../files/store.ts';
import { keysOf } from '../formats/text/csv-row.ts';
import { columnsOf } from './columns.ts';
import { createEmpty, cutQuery, type Cut } from './cut/cut.ts';
import { referencesIn } from './cut/references.ts';
import { parse } from './cut/tree.ts';
import { QueryError, type Database } from './database.ts';
import type { Scan } from './readers/reader.ts';
import type { Query, Script } from './statements.ts';

/** All that the tasks of a query need to know, worked out once. */
export interface Plan {
  /** The names of the result's columns. */
  names: string[];
  /** By mapping. */
  scans: Map<string, Scan>;
  /** Unset if the query's rows are those that it gives for each split. */
  cut?: Cut;
}

function asWritten(text: string): string {
  return text.replaceAll('$drey_', '$$');
}

/** Gives an error in a query its place in the statements. `lead` is what stood before the query. */
export function placing(query: Query, lead: string = '', advice: string = ''): (error: unknown) => never {
  return (error) => {
    if (!(error instanceof QueryError)) throw error;
    const { position = Infinity, message } = error;
    const bytes = Buffer.from(lead + query.text);
    const place =
      position <= bytes.length
        ? `, ${query.placeOf(Math.max(0, bytes.toString('utf8', 0, position).length - lead.length))}`
        : '';
    throw new FatalError(`SQL${place}: ${asWritten(message).trim()}${advice}`);
  };
}

/** Checks the queries, samples the mappings that the last one reads, and cuts it. Also returns the files to read, by mapping. */
export async function planOf(
  database: Database,
  { mappings, queries }: Script,
): Promise<{ plan: Plan; files: Map<string, StoredFile[]> }> {
  for (const query of queries.slice(0, -1)) await parse(database, query.text).catch(placing(query));
  const query = queries.at(-1)!;
  const root = await parse(database, query.text).catch(placing(query));
  const found = await Promise.resolve()
    .then(() => referencesIn(root, [...mappings.keys()]))
    .catch(placing(query));
  const [files, scans] = [new Map<string, StoredFile[]>(), new Map<string, Scan>()];
  let advice = '';
  for (const name of new Set(found.references.map(({ mapping }) => mapping))) {
    const mapping = mappings.get(name)!;
    const isWhole = found.references.some((reference) => reference.mapping === name && reference.isWhole);
    const isUsed = (column: string): boolean => isWhole || found.names.has(column.toLowerCase());
    files.set(name, await mapping.files.list());
    const columns = await columnsOf(database, mapping, files.get(name)!, isWhole ? undefined : found.names);
    if (columns.length === 0) advice = `\n${mapping.title} has no rows to sample, so declare its columns.`;
    await createEmpty(database, name, columns);
    scans.set(name, {
      columns: columns.filter((column) => isUsed(column.name)),
      fields: new Set(columns.map(({ field }) => field.toLowerCase())),
      isWhole: isWhole && mapping.declared.length === 0,
    });
  }
  const described = `FROM (${query.text}\n)`;
  const isShown = root.from_table?.type === 'SHOW_REF';
  const fields = await database
    .describe(isShown ? described : query.text)
    .catch(placing(query, isShown ? 'DESCRIBE FROM (' : 'DESCRIBE ', advice));
  const names = keysOf(fields.map(({ name }) => asWritten(name)));

  for (const [name, { columns }] of scans) await createEmpty(database, name, columns);
  // A DESCRIBE needs no rows.
  if (root.from_table?.show_type === 'DESCRIBE') files.clear();
  const columns = new Map(Array.from(scans, ([name, scan]) => [name, scan.columns]));
  return { plan: { names, scans, cut: await cutQuery(database, query.text, root, found, columns) }, files };
}
