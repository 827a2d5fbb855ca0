// The app that `drey sql` runs. Its tasks make the text of the rows, so the command has only to print it.
import { definePipeline } from '../pipeline/define-pipeline.ts';
import { toFiles } from '../pipeline/files/to-files.ts';
import { stringifyExact } from '../pipeline/sql/exact-json.ts';
import { sqlStage } from '../pipeline/sql/from-sql.ts';

export interface SqlInput {
  statements: string;
  /** Where the rows go, a line each, since a result is too small for them. */
  folder: string;
  /** Otherwise a line is a table's row: JSON pairs of a name and a cell's text. */
  json: boolean;
}

export const sql = definePipeline({
  name: 'sql',
  build: ({ statements, folder, json }: SqlInput) =>
    sqlStage(statements, [], (names) => {
      const keys = names.map((name) => JSON.stringify(name));
      if (json) return (values) => `{${values.map((value, i) => `${keys[i]}:${jsonOf(value)}`).join()}}`;
      return (values) => JSON.stringify(values.map((value, i) => [names[i], cellOf(value)]));
    }).writeTo(toFiles(folder)),
});

/** For any reader of JSON: times as ISO 8601, bytes in Base64, and integers with all their digits. */
function jsonOf(value: unknown): string {
  return stringifyExact(value, (leaf) =>
    JSON.stringify(
      leaf instanceof Uint8Array
        ? Buffer.from(leaf).toString('base64')
        : leaf instanceof Date
          ? leaf
          : String(leaf as number),
    ),
  );
}

function cellOf(value: unknown): string {
  if (value === null) return 'NULL';
  if (value instanceof Date) return value.toISOString().replace(/T00:00:00\.000Z$/, '');
  return typeof value === 'object' ? jsonOf(value) : String(value as string);
}
