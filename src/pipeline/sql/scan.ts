import { rmSync } from 'node:fs';
import { FatalError } from '../../core/errors.ts';
import type { Split } from '../files/file-set.ts';
import { castOf, describeMisfit, type Cell, type Column } from './casts.ts';
import { QueryError, quoteName, quoteText, selectList, type Database } from './database.ts';
import type { Mapping } from './mapping.ts';
import { PIECE_BYTES, type Piece, type Scan } from './readers/reader.ts';

/** Pieces times columns in one query, which bounds the memory that DuckDB takes to plan it. */
const CELLS_MAX = 4000;

/** A piece's rows with each cell as rN, and the types of those. */
interface Raw {
  select: string;
  types: string[];
}

function rawOf({ file, relation, cells }: Piece, columns: Column[]): Raw {
  const own = columns.map(({ field, type }, i): Cell => {
    const [cell, folder] = [cells[i], file.partition?.get(field)];
    if (cell) return { sql: `source.${cell.sql}`, type: cell.type };
    return typeof folder === 'string'
      ? { sql: quoteText(folder), type: 'VARCHAR' }
      : { sql: `CAST(NULL AS ${type})`, type };
  });
  const items = own.map(({ sql }, i) => `${sql} AS r${i}`);
  return { select: `SELECT ${selectList(items)} FROM ${relation} AS source`, types: own.map(({ type }) => type) };
}

/** Adds each cell as its column's type, as vN. `fits` has the checks of those that were cast. */
function typed({ select, types }: Raw, columns: Column[]): { from: string; fits: (string | undefined)[] } {
  const casts = columns.map((column, i) => castOf({ sql: `r${i}`, type: types[i]! }, column));
  return {
    from: `(SELECT ${selectList(casts.map(({ value }, i) => `r${i}, ${value} AS v${i}`))} FROM (${select}))`,
    fits: casts.map(({ fitsOf }, i) => fitsOf?.(`v${i}`)),
  };
}

function selectOf(pieces: Piece[], columns: Column[]): string {
  // Casts take long to plan, so neighbours of the same types share theirs.
  const runs: Raw[] = [];
  for (const raw of pieces.map((piece) => rawOf(piece, columns))) {
    if (runs.at(-1)?.types.join() === raw.types.join()) runs.at(-1)!.select += ` UNION ALL ${raw.select}`;
    else runs.push(raw);
  }
  const selects = runs.map((run) => {
    const { from, fits } = typed(run, columns);
    const valueOf = (i: number): string =>
      fits[i] ? `CASE WHEN ${fits[i]} THEN v${i} ELSE error('A value does not fit its column.') END` : `v${i}`;
    return `SELECT ${selectList(columns.map(({ name }, i) => `${valueOf(i)} AS ${quoteName(name)}`))} FROM ${from}`;
  });
  return selects.join(' UNION ALL ');
}

/** Throws if the fault of a failed query lies in this piece. */
async function inspect(database: Database, piece: Piece, columns: Column[]): Promise<void> {
  const { from, fits } = typed(rawOf(piece, columns), columns);
  const cases = columns.map(
    (_, i) => `WHEN (${fits[i] ?? `hash(v${i}) >= 0`}) IS NOT TRUE THEN ['${i}', CAST(r${i} AS VARCHAR)]`,
  );
  const numbered = `SELECT row_number() OVER () AS n, CASE WHEN false THEN [] ${cases.join(' ')} END AS misfit FROM ${from}`;
  const [found] = await database
    .rows<[bigint, string, string]>(
      `SELECT n, misfit[1], misfit[2] FROM (${numbered}) WHERE misfit IS NOT NULL ORDER BY n LIMIT 1`,
    )
    .catch((error: unknown) => {
      throw error instanceof QueryError
        ? new FatalError(
            `${piece.file.name} cannot be read (${error.message.replaceAll(piece.paths[0]!, piece.file.name)}).`,
          )
        : error;
    });
  if (!found) return;
  const [number, place, text] = found;
  const value = piece.cells[Number(place)]?.type === 'JSON' ? text : JSON.stringify(text);
  await piece.blame(Number(number) - 1, describeMisfit(value, columns[Number(place)]!));
}

/** Makes the mapping's name stand for some of a split's rows at a time, and yields what `query` gives for each such share. */
export async function* scanSplit<Result>(
  database: Database,
  mapping: Mapping,
  scan: Scan,
  split: Split,
  query: () => Promise<Result>,
): AsyncGenerator<Result> {
  async function run(pieces: Piece[]): Promise<Result> {
    try {
      const union = selectOf(pieces, scan.columns);
      // The offset keeps the query's filters outside. So every row is checked, and no Bloom filter is sought in a hole.
      await database.run(`CREATE OR REPLACE TEMP VIEW ${quoteName(mapping.name)} AS FROM (${union}) OFFSET 0`);
      return await query();
    } catch (error) {
      if (!(error instanceof QueryError)) throw error;
      if (pieces.some((piece) => piece.reparse)) {
        const reparsed: Piece[] = [];
        for (const piece of pieces) reparsed.push((await piece.reparse?.()) ?? piece);
        return await run(reparsed);
      }
      for (const piece of pieces) await inspect(database, piece, scan.columns);
      throw error;
    } finally {
      for (const path of pieces.flatMap(({ paths }) => paths)) rmSync(path, { force: true });
    }
  }

  let [held, heldBytes] = [[] as Piece[], 0];
  for (const { file, part } of split) {
    for await (const piece of mapping.reader.piecesOf(database, mapping.files.sourceOf(file), part, scan)) {
      held.push(piece);
      if ((heldBytes += piece.sizeBytes) < PIECE_BYTES && held.length * scan.columns.length < CELLS_MAX) continue;
      yield await run(held);
      [held, heldBytes] = [[], 0];
    }
  }
  if (held.length > 0) yield await run(held);
}
