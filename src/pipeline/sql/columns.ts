import { FatalError } from '../../core/errors.ts';
import { nearest } from '../../core/options.ts';
import type { StoredFile } from '../files/store.ts';
import { isNested, widestOf } from './casts.ts';
import { QueryError, type Database, type Field } from './database.ts';
import { merged, typeOfShape, type JsonShape } from './json-shape.ts';
import type { Declared, Mapping } from './mapping.ts';
import { matchFields, note, type Sample, type ScannedColumn } from './readers/reader.ts';

const SAMPLE_FILES = 8;
const COLUMNS_MAX = 10_000;
/** Hazelcast's has any precision, and DuckDB's three places. */
const BARE_DECIMAL = 'DECIMAL(38,10)';

/** The first file, the last, and some that lie evenly between. */
function spreadOver(all: StoredFile[]): Set<StoredFile> {
  const files = all.filter(({ size }) => size > 0);
  const places = Array.from({ length: files.length && SAMPLE_FILES }, (_, i) =>
    Math.round((i * (files.length - 1)) / (SAMPLE_FILES - 1)),
  );
  return new Set(places.map((place) => files[place]!));
}

/** What a column's name has in common with its field's. */
function stemOf(name: string): string {
  return (name || 'column').toLowerCase().replace(/(_\d+)+$/, '');
}

function markTwins(columns: ScannedColumn[]): ScannedColumn[] {
  const spellings: Sample = new Map();
  for (const { field } of columns) note(spellings, field.toLowerCase(), field);
  return columns.map((column) => ({ ...column, hasTwin: spellings.get(column.field.toLowerCase())!.size > 1 }));
}

/** A mapping's columns. If the query uses only some `names`, the others' types are not worked out. */
export async function columnsOf(
  database: Database,
  mapping: Mapping,
  files: StoredFile[],
  names: Set<string> | undefined,
): Promise<ScannedColumn[]> {
  const { title, declared, reader } = mapping;
  const isObject = ({ type }: Declared): boolean => type.toUpperCase() === 'OBJECT';
  const stems = names && new Set(Array.from(names, stemOf));
  const needsType = (field: string): boolean =>
    declared.length === 0
      ? (stems?.has(stemOf(field)) ?? true)
      : declared.some((one) => isObject(one) && one.field.toLowerCase() === field.toLowerCase());
  const sample: Sample = new Map();
  const sources = Array.from(spreadOver(files), mapping.files.sourceOf);
  for (const source of sources) {
    const own: Sample = new Map();
    await reader.sample(database, source, own, needsType);
    // Two headers may spell one column differently. Two keys of JSON are two.
    const fields = [...own.keys()];
    const earlier = reader.isSparse
      ? []
      : matchFields(
          fields.map((field) => ({ field })),
          [...sample.keys()],
        );
    for (const [i, field] of fields.entries())
      for (const type of [undefined, ...own.get(field)!]) note(sample, earlier[i] ?? field, type);
  }
  const folders = new Set(files.flatMap((file) => [...(mapping.files.sourceOf(file).partition?.keys() ?? [])]));
  for (const key of folders) if (!sample.has(key)) note(sample, key, 'VARCHAR');
  if (sample.size > COLUMNS_MAX)
    throw new FatalError(`${title} has over ${COLUMNS_MAX} columns. Declare those that you need.`);

  async function inferred(field: string): Promise<Pick<ScannedColumn, 'type' | 'shape'>> {
    const types = [...(sample.get(field) ?? [])];
    if (reader.isSparse && !(folders.has(field) && types[0] === 'VARCHAR')) {
      const shape = types.map((text) => JSON.parse(text) as JsonShape).reduce(merged, null);
      return { type: typeOfShape(shape), shape: isNested(typeOfShape(shape)) ? shape : undefined };
    }
    if (!reader.isTyped || types.length < 2 || !needsType(field))
      return { type: widestOf(new Set(types)) ?? 'VARCHAR' };
    // A writer may take a column of nulls for strings. As text, the other files' numbers would compare wrongly.
    const union = types.filter((type) => type !== 'VARCHAR').map((type) => `SELECT CAST(NULL AS ${type})`);
    return { type: (await database.describe(union.join(' UNION ALL ')))[0]!.type };
  }

  if (declared.length === 0) {
    const taken = new Set<string>();
    const columns: ScannedColumn[] = [];
    for (const field of sample.keys()) {
      // SQL's names are the same in any case.
      let name = field || 'column';
      for (let count = 2; taken.has(name.toLowerCase()); count++) name = `${field}_${count}`;
      taken.add(name.toLowerCase());
      columns.push({ name, field, ...(await inferred(field)), isInferred: !reader.isTyped });
    }
    return markTwins(columns);
  }

  const known = [...sample.keys()];
  const matched = matchFields(declared, known);
  const columns: ScannedColumn[] = [];
  for (const [i, one] of declared.entries()) {
    const refuse = (cause: string): FatalError => new FatalError(`SQL, ${one.place}: ${cause}`);
    const field = matched[i] ?? one.field;
    // A key of JSON may well be rare, but a header or a schema has every column.
    if (matched[i] === undefined && known.length > 0 && !reader.isSparse) {
      const guess = nearest(field, known);
      throw refuse(
        `${sources[0]!.name} has no column "${field}". ${guess ? `Did you mean "${guess}"?` : `It has: ${known.join(', ').slice(0, 500)}.`}`,
      );
    }
    if (isObject(one)) {
      columns.push({ name: one.name, field, ...(await inferred(field)) });
      continue;
    }
    const given = /^(DEC|DECIMAL|NUMERIC)$/i.test(one.type) ? BARE_DECIMAL : one.type;
    const [{ type }] = (await database.describe(`SELECT CAST(NULL AS ${given})`).catch((error: unknown) => {
      throw error instanceof QueryError ? refuse(`the column "${one.name}" has an unknown type, ${one.type}.`) : error;
    })) as [Field];
    if (isNested(type) && !reader.isTyped)
      throw refuse(
        `the column "${one.name}" cannot be nested in a text format. Declare it as JSON, and cast it in the query.`,
      );
    columns.push({ name: one.name, field, type });
  }
  return markTwins(columns);
}
