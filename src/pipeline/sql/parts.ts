// The rows of a query's parts travel to its final part as Parquet.
import { appendFileSync, createReadStream, rmSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { createEmpty, type Part } from './cut/cut.ts';
import { quoteName, quoteText, selectList, type Database } from './database.ts';

/** Parquet would round or lose these, also within a nested type, so they go as text. */
const LOSSY = /HUGEINT|INTERVAL|BIT|BIGNUM|ENUM|TIME WITH|TIME_NS|"NULL"|\[\d/;
const CHUNK_BYTES = 2 ** 20;
/** Below this, one thread runs the final part, which keeps the files' order wherever a query leaves order open. */
const THREADED_BYTES_MIN = 16 * 2 ** 20;

/** Some bytes of a file of one part's rows. */
export type Chunk = [part: string, isFirst: boolean, bytes: Uint8Array];

/** Returns the file, or nothing if there are no rows. */
export async function writePart(database: Database, { query, columns }: Part): Promise<string | undefined> {
  const items = columns.map(
    ({ type }, i) => `${LOSSY.test(type) ? `CAST(#${i + 1} AS VARCHAR)` : `#${i + 1}`} AS c${i}`,
  );
  const path = database.newPath();
  const options = 'FORMAT parquet, COMPRESSION zstd, COMPRESSION_LEVEL 1, WRITE_BLOOM_FILTER false';
  const [row] = await database.rows<[bigint]>(
    `COPY (SELECT ${items.join() || 'true'} FROM (${query})) TO ${quoteText(path)} (${options})`,
  );
  if (row![0] > 0n) return path;
  rmSync(path);
  return undefined;
}

export async function* chunksOf({ name }: Part, path: string): AsyncGenerator<Chunk[]> {
  let count = 0;
  for await (const bytes of createReadStream(path, { highWaterMark: CHUNK_BYTES }))
    yield [[name, count++ === 0, bytes as Buffer]];
  rmSync(path);
}

/** The final task's copies of the parts. */
export class Gathered {
  private readonly paths = new Map<string, string[]>();
  private readonly database: Database;
  private sizeBytes = 0;

  constructor(database: Database) {
    this.database = database;
  }

  add([part, isFirst, bytes]: Chunk): void {
    const paths = this.paths.get(part) ?? this.paths.set(part, []).get(part)!;
    if (isFirst) paths.push(this.database.newPath());
    appendFileSync(paths.at(-1)!, bytes);
    this.sizeBytes += bytes.length;
  }

  /** Makes each part's name stand for its rows. */
  async create(parts: Part[]): Promise<void> {
    const { database } = this;
    if (this.sizeBytes >= THREADED_BYTES_MIN) await database.run(`SET threads = ${availableParallelism()}`);
    for (const { name, columns } of parts) {
      const paths = this.paths.get(name);
      const items = columns.map((column, i) => `CAST(c${i} AS ${column.type}) AS ${quoteName(column.name)}`);
      if (!paths) await createEmpty(database, name, columns);
      else
        await database.run(
          `CREATE TEMP VIEW ${quoteName(name)} AS SELECT ${selectList(items)} FROM read_parquet([${paths.map(quoteText).join()}], hive_partitioning = false)`,
        );
    }
  }
}
