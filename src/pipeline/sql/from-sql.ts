import { DreyError } from '../../core/errors.ts';
import type { Shared, TaskContext } from '../../tasks/context.ts';
import type { FileSet, Split } from '../files/file-set.ts';
import type { StoredFile } from '../files/store.ts';
import { gather } from '../plan/exchanges.ts';
import { extend, flowFrom, type Batches, type Operator, type PlanSource } from '../plan/flow.ts';
import { stageOf, type Stage } from '../stages/stage.ts';
import { Database, QueryError } from './database.ts';
import { chunksOf, Gathered, writePart, type Chunk } from './parts.ts';
import { placing, planOf, type Plan } from './plan.ts';
import { scanSplit } from './scan.ts';
import { readScript } from './statements.ts';
import { checkParameters, type SqlParameter } from './values.ts';

export type { SqlParameter };

/** DuckDB reads this much in the time that a task takes to start. */
const SPLIT_BYTES = 32 * 2 ** 20;

interface Prepared {
  plan: Shared<Plan>;
  isCut: boolean;
  /** By mapping. */
  files: Map<string, StoredFile[]>;
}

interface Share {
  plan: Shared<Plan>;
  mapping: string;
  split: unknown;
}

/** The rows of the last of some statements, which read files through Hazelcast's mappings. `Row` is taken on trust. */
export function fromSql<Row = Record<string, unknown>>(
  statements: string,
  parameters: readonly SqlParameter[] = [],
): Stage<Row> {
  return sqlStage(statements, parameters, (names) => {
    // A copy has each key as its own already, so assigning to __proto__ sets a field like any other.
    const template: Record<string, unknown> = Object.fromEntries(names.map((name) => [name, null]));
    return (values) => {
      const row = { ...template };
      for (let i = 0; i < names.length; i++) row[names[i]!] = values[i];
      return row as Row;
    };
  });
}

export function sqlStage<Row>(
  statements: string,
  parameters: unknown,
  shapeOf: (names: string[]) => (values: unknown[]) => Row,
): Stage<Row> {
  if (typeof statements !== 'string')
    throw new DreyError('INVALID_ARGUMENT', 'fromSql needs its statements as a string.');
  const script = readScript(statements, checkParameters(parameters));
  const query = script.queries.at(-1)!;

  async function* withDatabase<Item>(
    ctx: TaskContext,
    use: (database: Database) => AsyncIterable<Item>,
  ): AsyncGenerator<Item> {
    const database = await Database.open(script.parameters, ctx.signal);
    try {
      yield* use(database);
    } catch (error) {
      // Its position is in our SQL, and not in the user's.
      placing(query)(error instanceof QueryError ? new QueryError(error.message) : error);
    } finally {
      database.close();
    }
  }

  async function* prepare(database: Database, ctx: TaskContext): Batches<Prepared> {
    const { plan, files } = await planOf(database, script);
    yield [{ plan: await ctx.share(plan), isCut: !!plan.cut, files }];
  }

  async function* read(database: Database, ctx: TaskContext, { plan, mapping, split }: Share): Batches {
    const { scans, cut, names } = await ctx.read(plan);
    const scanning = <Result>(run: () => Promise<Result>): AsyncGenerator<Result> =>
      scanSplit(database, script.mappings.get(mapping)!, scans.get(mapping)!, split as Split, run);
    if (!cut) {
      for await (const batches of scanning(() => database.results(query.text)))
        for await (const rows of batches) yield rows.map(shapeOf(names));
      return;
    }
    const parts = cut.parts.filter((part) => part.mapping === mapping);
    async function writeAll(): Promise<(string | undefined)[]> {
      const paths: (string | undefined)[] = [];
      for (const part of parts) paths.push(await writePart(database, part));
      return paths;
    }
    for await (const paths of scanning(writeAll))
      for (const [i, path] of paths.entries()) if (path) yield* chunksOf(parts[i]!, path);
  }

  async function* finish(database: Database, chunks: Batches, { cut, names }: Plan): Batches {
    const gathered = new Gathered(database);
    for await (const batch of chunks) for (const chunk of batch) gathered.add(chunk as Chunk);
    await gathered.create(cut!.parts);
    for await (const rows of await database.results(cut!.final)) yield rows.map(shapeOf(names));
  }

  // Stages are fixed before DuckDB has seen the query. So there is a way for one that is cut and a way for one that is
  // not, and its plan leaves one of them with nothing to do.
  const planned = gather(
    flowFrom({ splits: async () => [null], read: (_, ctx) => withDatabase(ctx, (database) => prepare(database, ctx)) }),
  );
  const filesOf = (mapping: string): FileSet => script.mappings.get(mapping)!.files;
  const sourceOf = (isCut: boolean): PlanSource => ({
    async splits(_ctx, _parallelism, sent) {
      const [{ plan, files, ...prepared }] = (await sent(planned)) as [Prepared];
      const shares: Share[] = [];
      for (const [mapping, listed] of prepared.isCut === isCut ? files : [])
        for (const split of await filesOf(mapping).splitsOf(listed, uncut.parallelism, SPLIT_BYTES))
          shares.push({ plan, mapping, split });
      return shares;
    },
    read: (share: Share, ctx) => withDatabase(ctx, (database) => read(database, ctx, share)),
    survey: {
      isNeeded: ({ mapping, split }: Share) => filesOf(mapping).survey.isNeeded(split),
      run: ({ mapping, split }: Share) => filesOf(mapping).survey.run(split),
      settle: (drafts: Share[], findings) =>
        [...new Set(drafts.map(({ mapping }) => mapping))].flatMap((mapping) => {
          const isOwn = (_: unknown, i: number): boolean => drafts[i]!.mapping === mapping;
          const splits = filesOf(mapping).survey.settle(
            drafts.filter(isOwn).map(({ split }) => split),
            findings.filter(isOwn),
          );
          return splits.map((split): Share => ({ plan: drafts[0]!.plan, mapping, split }));
        }),
    },
  });
  const uncut = sourceOf(false);
  const final: Operator = async function* (chunks, { ctx, broadcast }) {
    for await (const [prepared] of broadcast(planned) as Batches<Prepared>) {
      const plan = await ctx.read(prepared!.plan);
      if (plan.cut) yield* withDatabase(ctx, (database) => finish(database, chunks, plan));
    }
  };
  const parts = gather(flowFrom(sourceOf(true), [planned]));
  return stageOf([...flowFrom(uncut, [planned]), ...extend(flowFrom(parts), final, [planned])]);
}
