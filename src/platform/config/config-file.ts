import { dirname, resolve } from 'node:path';
import { type ErrorCode, LineCounter, parseDocument } from 'yaml';
import type { z } from 'zod';
import { DreyError } from '../../core/errors.ts';
import { refuseIfBundled } from '../host/unbundled.ts';
import { readTextFile } from '../text-file.ts';
import { decrypt } from './replacers/encryption.ts';
import { runCommand } from './replacers/exec.ts';
import { naming, Refusal, replaceIn, type Replacers } from './replacers/replace.ts';
import type { ReplacerSettings, Values } from './schema.ts';
import { checkValues, isSection, mergeValues } from './values.ts';

const TIMEOUT_MS = 10_000;

/** The values of a file, replaced and checked. `above` is what variables and flags say, which may set its replacers. */
export async function readConfigFile(
  file: string,
  env: NodeJS.ProcessEnv,
  above: Values,
): Promise<{ values: Values; replaced: string[] }> {
  const { values: unchecked, literals } = await readReplacedFile(file, env, above);
  const values = checkValues(unchecked, file);
  return { values, replaced: textsIn(values).filter((text) => text !== '' && !literals.has(text)) };
}

/** A file's values but for its `replacers`, not yet checked. `root` gives replaced texts their types. */
export async function readReplacedFile(
  file: string,
  env: NodeJS.ProcessEnv,
  above: Values,
  root?: z.ZodType,
): Promise<{ values: Record<string, unknown>; literals: Set<string> }> {
  const { replacers: written, ...rest } = await readYamlFile(file);
  const settings = await settingsOf(written, file, env, above);
  const { encryption = {}, exec, custom = [], timeoutMs = TIMEOUT_MS } = settings;
  const replacers = variableReplacer(env);
  replacers.set('ENC', (masked) => decrypt(masked, encryption));
  replacers.set('EXEC', (command) => {
    if (!exec) throw new Refusal('$EXEC{…} is off. Allow it with "exec: true" under replacers');
    return runCommand(command, { cwd: dirname(file), env, timeoutMs });
  });
  for (const [index, path] of custom.entries()) {
    const loader = import(/* webpackIgnore: true */ './replacers/custom.ts');
    const { loadCustomReplacer } = await loader.catch(refuseIfBundled('A custom replacer'));
    await naming(file, ['replacers', 'custom', index], async () => {
      const { prefix, replace } = await loadCustomReplacer(path, timeoutMs);
      if (replacers.has(prefix)) throw new Refusal(`the prefix ${prefix} is taken. Choose another`);
      replacers.set(prefix, replace);
    });
  }
  const values = (await replaceIn(rest, [], replacers, file, root)) as Record<string, unknown>;
  return { values, literals: new Set(textsIn(rest)) };
}

function textsIn(value: unknown): string[] {
  if (typeof value === 'string') return [value];
  return typeof value === 'object' && value !== null ? Object.values(value).flatMap(textsIn) : [];
}

/** Reads the `replacers` section alone, so the rest may hold what cannot be replaced yet. */
export async function readReplacers(file: string, env: NodeJS.ProcessEnv, above: Values): Promise<ReplacerSettings> {
  return settingsOf((await readYamlFile(file)).replacers, file, env, above);
}

async function settingsOf(
  written: unknown,
  file: string,
  env: NodeJS.ProcessEnv,
  above: Values,
): Promise<ReplacerSettings> {
  const replaced = await replaceIn(written, ['replacers'], variableReplacer(env), file);
  const { replacers = {} } = checkValues({ replacers: replaced }, file);
  const beside = (path: string): string => resolve(dirname(file), path);
  if (replacers.encryption?.passwordFile) replacers.encryption.passwordFile = beside(replacers.encryption.passwordFile);
  replacers.custom &&= replacers.custom.map(beside);
  return mergeValues({ replacers }, above).replacers ?? {};
}

function variableReplacer(env: NodeJS.ProcessEnv): Replacers {
  const replace = (name: string): string => {
    if (!/^[\w.-]+$/.test(name))
      throw new Refusal('${…} must hold only the name of a variable. Write $${ for a literal');
    const value = env[name];
    if (typeof value !== 'string')
      throw new Refusal(`the variable ${name} is not set. Set it, or write the value here`);
    return value;
  };
  return new Map([['', replace]]);
}

const BYTES_MAX = 65_536;
const ALIASES_MAX = 100;

/** The parser's own messages quote the source, which may hold a secret. */
const CAUSES: Partial<Record<ErrorCode, string>> = {
  TAB_AS_INDENT: 'a tab indents the line. Use spaces',
  DUPLICATE_KEY: 'this key is given twice. Keep one',
  BAD_INDENT: 'the indentation is uneven, or a bracket is not closed',
  BAD_DQ_ESCAPE: 'a backslash in double quotes starts an escape. Use single quotes',
  MISSING_CHAR: 'a closing quote, a comma, a colon or a space is missing',
  MULTIPLE_DOCS: 'a second document starts. Keep one',
  RESOURCE_EXHAUSTION: 'it is nested too deeply',
};
const USUAL_CAUSE =
  'check the indentation and any no-break spaces, and put quotes around a value with special characters, such as ${…} in a list';

async function readYamlFile(path: string): Promise<Record<string, unknown>> {
  const source = await readTextFile(path, { bytesMax: BYTES_MAX, code: 'INVALID_CONFIG' });
  const lineCounter = new LineCounter();
  const document = parseDocument(source, { lineCounter, prettyErrors: false, merge: true, logLevel: 'error' });
  const [fault] = [...document.errors, ...document.warnings];
  if (fault) {
    const { line, col } = lineCounter.linePos(fault.pos[0]);
    throw invalid(`${path}, line ${line}, column ${col} is not valid YAML: ${CAUSES[fault.code] ?? USUAL_CAUSE}.`);
  }
  let content: unknown;
  try {
    content = document.toJS({ maxAliasCount: ALIASES_MAX }) ?? {};
  } catch {
    throw invalid(
      `${path}: an alias names no anchor, or aliases expand over ${ALIASES_MAX} times. Quote a value that opens with *.`,
    );
  }
  if (isSection(content)) return content;
  throw invalid(`${path} must hold keys and values, as in "workers: 4".`);
}

function invalid(message: string): DreyError {
  return new DreyError('INVALID_CONFIG', message);
}
