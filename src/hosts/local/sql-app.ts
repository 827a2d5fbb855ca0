// The app that `drey sql` runs.
import { toFiles } from '../../pipeline/files/to-files.ts';
import { definePipeline } from '../../pipeline/define-pipeline.ts';
import { sqlStage } from '../../pipeline/sql/from-sql.ts';

export interface SqlInput {
  statements: string;
  /** Where the rows go, since a result is too small for them. */
  folder: string;
}

/** A row is its names and values, in the order that an object would not keep. */
export const sql = definePipeline({
  name: 'sql',
  build: ({ statements, folder }: SqlInput) =>
    sqlStage(statements, [], (names) => (values) => values.map((value, i) => [names[i], value])).writeTo(
      toFiles(folder, { format: 'json' }),
    ),
});
