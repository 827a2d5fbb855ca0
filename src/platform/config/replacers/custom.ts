import { existsSync } from 'node:fs';
import { isDreyError } from '../../../core/errors.ts';
import type { Loader } from '../../app/loader.ts';
import { Refusal, type Replace } from './replace.ts';

interface ReplacerModule {
  prefix?: unknown;
  getReplacement?: (value: string) => unknown;
  default?: ReplacerModule;
}

let loader: Loader | undefined;

/** Loads a module that exports `prefix` and `getReplacement`, by name or in its default export. */
export async function loadCustomReplacer(
  path: string,
  timeoutMs: number,
): Promise<{ prefix: string; replace: Replace }> {
  if (!existsSync(path)) throw new Refusal('the module does not exist. Check its path');
  const { Loader } = await import('../../app/loader.ts');
  const load = (): Promise<object> =>
    (loader ??= new Loader()).import(path).catch((error: unknown) => {
      if (!isDreyError(error, 'INVALID_APP')) throw error;
      // The compiler's own message may quote a secret.
      const line = /, line (\d+):/.exec(error.message)?.[1];
      throw new Refusal(
        line ? `the module does not compile. Check line ${line} and its imports` : 'it must be a .ts, .js or .mjs file',
      );
    });
  const exported = (await guarded('the module', timeoutMs, load)) as ReplacerModule;
  const replacer = exported.prefix === undefined ? (exported.default ?? exported) : exported;
  const { prefix } = replacer;
  if (typeof prefix !== 'string' || !/^\w+$/.test(prefix) || typeof replacer.getReplacement !== 'function') {
    throw new Refusal('the module must export a prefix of letters or digits, and a function getReplacement(value)');
  }
  const replace = async (value: string): Promise<string> => {
    const subject = `the replacer of $${prefix}{…}`;
    const answer = await guarded(subject, timeoutMs, () => replacer.getReplacement?.(value));
    if (typeof answer === 'string' || typeof answer === 'number' || typeof answer === 'boolean') return String(answer);
    throw new Refusal(`${subject} gave no text. Check what stands between the braces`);
  };
  return { prefix, replace };
}

async function guarded(subject: string, timeoutMs: number, work: () => unknown): Promise<unknown> {
  let timer: NodeJS.Timeout | undefined;
  const late = new Promise((_, reject) => {
    const refusal = new Refusal(`${subject} took over ${timeoutMs} ms. Check it, or raise replacers.timeoutMs`);
    timer = setTimeout(() => reject(refusal), timeoutMs);
  });
  try {
    return await Promise.race([work(), late]);
  } catch (error) {
    if (error instanceof Refusal) throw error;
    const kind = error instanceof Error ? error.name : 'a value';
    throw new Refusal(`${subject} threw ${kind}. Its message may hold a secret, so call it yourself to read it`);
  } finally {
    clearTimeout(timer);
  }
}
