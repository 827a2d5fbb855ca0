import { fromText, keysAt, type Path, schemaAt, type Values } from './schema.ts';
import { checkValues, mergeValues } from './values.ts';

/** What the `DREY_*` variables say. An empty one says nothing. */
export function readVariables(env: NodeJS.ProcessEnv): Values {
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
