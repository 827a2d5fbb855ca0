import { existsSync } from 'node:fs';
import { pathToFileURL } from 'node:url';
import type { BuildFailure } from 'esbuild';
import { bundleApp } from '../../app/bundle.ts';
import { Refusal, type Replace } from './replace.ts';

interface ReplacerModule {
  prefix?: unknown;
  getReplacement?: (value: string) => unknown;
  default?: ReplacerModule;
}

/** Loads a module that exports `prefix` and `getReplacement`, by name or in its default export. */
export async function loadCustomReplacer(
  path: string,
  timeoutMs: number,
): Promise<{ prefix: string; replace: Replace }> {
  if (!existsSync(path)) throw new Refusal('the module does not exist. Check its path');
  const bundle = await bundleApp(path).catch(({ cause }: { cause?: Partial<BuildFailure> }) => {
    const line = cause?.errors?.[0]?.location?.line;
    throw new Refusal(
      line ? `the module does not compile. Check line ${line} and its imports` : 'it must be a .ts, .js or .mjs file',
    );
  });
  // The bundle stays until the process exits, since getReplacement may import a package beside it.
  const url = pathToFileURL(bundle.file).href;
  const exported = (await guarded('the module', timeoutMs, () => import(url))) as ReplacerModule;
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
