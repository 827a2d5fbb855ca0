import { defineTask } from 'drey';
import { allOf, counting, definePipeline, fromFiles, summing } from 'drey/pipeline';
import { fromSql } from 'drey/sql';

export const groupBy = definePipeline({
  name: 'group-by',
  build: (path: string) =>
    fromFiles(path, { format: 'csv' })
      .groupingKey((row) => row.city)
      .aggregate(
        allOf(
          counting(),
          summing((row) => Number(row.cents)),
        ),
      ),
});

export const sqlGroupBy = definePipeline({
  name: 'sql-group-by',
  build: (path: string) =>
    fromSql('SELECT city, count(*) AS count, sum(cents) AS cents FROM TABLE(CSV_FILE(?)) GROUP BY city', [path]).map(
      ({ city, count, cents }) => [city, [count, cents]],
    ),
});

/** The peak resident memory of the worker that runs it. */
export const peakMb = defineTask({ name: 'peak-mb', process: () => process.resourceUsage().maxRSS / 1024 });
