import { existsSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { dirname, join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { DreyError, isDreyError } from '../../core/errors.ts';
import { DEFAULT_SETTINGS, type Settings } from '../../core/settings.ts';
import {
  fromText,
  keysAt,
  schemaAt,
  POOL_SIZE_MAX,
  type EncryptionSettings,
  type Path,
  type Values,
} from './schema.ts';
import { checkValues, mergeValues } from './values.ts';

export interface ConfigOptions extends Omit<Values, 'hazelcast' | 'url'> {
  /** The file to read in place of drey.yaml. */
  config?: string | URL;
  hazelcast?: string | Record<string, unknown>;
}

export interface Config {
  settings: Settings;
  /** The client's configuration, if a cluster is named. */
  hazelcast: Record<string, unknown> | undefined;
  /** The size of the local pool. */
  workers: number;
  /** What the sources say together, with no defaults. It has no `url` if a stronger source names a cluster. */
  given: Values;
  /** The source that names both a `url` and a cluster, if no stronger one chooses. */
  undecidedIn: string | undefined;
  /** The file that was read. */
  file: string | undefined;
  /** The texts that replacers made, which no message may hold. */
  replaced: string[];
}

/** Options win over `DREY_*` variables, those over the file, and that over the defaults. `folder` holds drey.yaml. */
export async function resolveConfig(
  options: ConfigOptions,
  env: NodeJS.ProcessEnv = process.env,
  folder = '.',
): Promise<Config> {
  const file = findFile(options, env, folder);
  const [variables, flags] = [readVariables(env), readOptions(options)];
  const above = mergeValues(variables, flags);
  const { values: written, replaced } =
    file === undefined
      ? { values: {} as Values, replaced: [] }
      : await (await import('./config-file.ts')).readConfigFile(file, env, above);
  const given = mergeValues(written, above);
  const strongestFirst = [flags, variables, written];

  const target = strongestFirst.find((values) => values.url !== undefined || namesCluster(values));
  if (target?.url === undefined) delete given.url;
  const isUndecided = target?.url !== undefined && namesCluster(target);
  const pool = strongestFirst.find(({ workers, idleCores }) => (workers ?? idleCores) !== undefined);
  const cores = Math.min(availableParallelism() - (pool?.idleCores ?? 0), POOL_SIZE_MAX);
  const { topic, mode, retentionMs, limits } = mergeValues(DEFAULT_SETTINGS, given) as Settings;
  return {
    settings: {
      topic,
      mode,
      retentionMs,
      limits,
      storage: locationOf(given.storage, above.storage === undefined ? file : undefined),
    },
    // An option with no members means the client's default address.
    hazelcast: flags.hazelcast || namesCluster(given) ? given.hazelcast : undefined,
    workers: pool?.workers ?? Math.max(1, cores),
    given,
    undecidedIn: isUndecided ? (target === written ? file : 'DREY_URL and DREY_HAZELCAST') : undefined,
    file,
    replaced,
  };
}

/** A folder that the file names is relative to the file. */
function locationOf(storage: string | undefined, file: string | undefined): string | undefined {
  if (storage === undefined || storage.startsWith('s3://')) return storage?.replace(/\/+$/, '');
  return resolve(file === undefined ? '.' : dirname(file), storage);
}

/** The settings of `$ENC{…}` alone. */
export async function resolveEncryption(options: ConfigOptions): Promise<EncryptionSettings> {
  const { env } = process;
  const file = findFile(options, env, '.');
  const above = mergeValues(readVariables(env), readOptions(options));
  if (file === undefined) return above.replacers?.encryption ?? {};
  return (await (await import('./config-file.ts')).readReplacers(file, env, above)).encryption ?? {};
}

/** The client's configuration with these members in place of any others. */
export function clientFor({ given }: Config, clusterMembers: string[]): Record<string, unknown> {
  return { ...given.hazelcast, network: { ...given.hazelcast?.network, clusterMembers } };
}

/** An error of the client's without the replaced values that it quotes, such as a refused cluster name. */
export function concealed(error: unknown, { replaced, file }: Config): unknown {
  if (!isDreyError(error) || replaced.length === 0) return error;
  const patterns = replaced.toSorted((a, b) => b.length - a.length).map((text) => text.replaceAll(/\W/g, '\\$&'));
  const quoted = new RegExp(`(?<!\\w)(${patterns.join('|')})(?!\\w)`, 'g');
  return new DreyError(
    error.code,
    error.message.replace(quoted, () => `[replaced in ${file}]`),
  );
}

function findFile({ config }: ConfigOptions, env: NodeJS.ProcessEnv, folder: string): string | undefined {
  if (config instanceof URL && config.protocol === 'file:') return fileURLToPath(config);
  if (typeof config === 'string' && config !== '') return config;
  if (config !== undefined) throw new DreyError('INVALID_ARGUMENT', 'config must be the path of a YAML file.');
  return env.DREY_CONFIG || ['drey.yaml', 'drey.yml'].map((name) => join(folder, name)).find(existsSync);
}

/** Callers pass their own options along with these. */
function readOptions(options: ConfigOptions): Values {
  const keys = keysAt([]).filter((key) => key !== 'url');
  const own = Object.entries(options).filter(([key]) => keys.includes(key));
  return checkValues(Object.fromEntries(own), 'The options', 'INVALID_ARGUMENT');
}

function namesCluster({ hazelcast }: Values): boolean {
  const { clusterMembers = [], hazelcastCloud } = hazelcast?.network ?? {};
  return clusterMembers.length > 0 || hazelcastCloud?.discoveryToken !== undefined;
}

/** What the `DREY_*` variables say. An empty one counts as unset. */
function readVariables(env: NodeJS.ProcessEnv): Values {
  const layers = [['hazelcast'], ...leavesUnder([])].flatMap((path) => {
    const name = variableOf(path);
    const given = env[name];
    if (!given) return [];
    const nested = path.reduceRight((value, key) => ({ [key]: value }), fromText(given, path));
    return checkValues(nested as Record<string, unknown>, name);
  });
  return mergeValues(...layers);
}

/** `limits.maxTasks` is DREY_LIMITS_MAX_TASKS. */
function variableOf(path: Path): string {
  return ['drey', ...path]
    .join('_')
    .replaceAll(/\.|(?=[A-Z])/g, '_')
    .toUpperCase();
}

function leavesUnder(path: Path): Path[] {
  const type = schemaAt(path)?.type;
  if (type === 'object') return keysAt(path).flatMap((key) => leavesUnder([...path, key]));
  return type === 'unknown' ? [] : [path];
}
