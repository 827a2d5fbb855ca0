export {
  allOf,
  averaging,
  counting,
  defineAggregate,
  maxBy,
  minBy,
  summing,
  toList,
  topN,
  type Aggregate,
  type ResultsOf,
} from './aggregates.ts';
export { definePipeline, type PipelineOptions, type PipelineResult } from './define-pipeline.ts';
export type { CsvOptions } from './files/encoders.ts';
export type { FromFilesOptions } from './files/file-set.ts';
export { fromFiles } from './files/from-files.ts';
export type { ParquetOptions } from './files/parquet-encoder.ts';
export type { AvroOptions } from './formats/avro-type.ts';
export type { TimeOptions } from './formats/exact.ts';
export type { ParquetType } from './formats/parquet-types.ts';
export { toFiles, type ToFilesOptions } from './files/to-files.ts';
export type { TextOptions } from './formats/text/index.ts';
export { fromMap, toMap } from './maps.ts';
export type { Ordering } from './order.ts';
export type { MapOptions } from './plan/open-map.ts';
export type { ServiceFactory, Transform } from './plan/operators.ts';
export { defineSink, toLog, type Sink, type SinkPart } from './sink.ts';
export { defineSource, fromItems, type SourceBuffer, type SourceOptions } from './source.ts';
export { joinMapEntries, onKeys, type JoinClause } from './stages/joins.ts';
export type * from './stages/types.ts';
