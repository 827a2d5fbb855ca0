import { dirname, resolve } from 'node:path';
import type { z } from 'zod';
import { loadCustomReplacer } from './replacers/custom.ts';
import { decrypt } from './replacers/encryption.ts';
import { runCommand } from './replacers/exec.ts';
import { naming, Refusal, replaceIn, type Replacers } from './replacers/replace.ts';
import type { ReplacerSettings, Values } from './schema.ts';
import { checkValues, mergeValues } from './values.ts';
import { readYamlFile } from './yaml-file.ts';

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
