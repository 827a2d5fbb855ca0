import type { z } from 'zod';
import { DreyError } from '../../../core/errors.ts';
import { fromText, type Path } from '../schema.ts';
import { isSection, nameOf } from '../values.ts';

const DEPTH_MAX = 32;

export type Replace = (value: string) => string | Promise<string>;
/** By prefix. That of variables is empty. */
export type Replacers = Map<string, Replace>;

/** Why a replacer failed, in words that are safe to print. */
export class Refusal extends Error {}

/** Gives a refusal its source and key. */
export async function naming<T>(source: string, path: Path, work: () => Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    throw new DreyError('INVALID_CONFIG', `${source}: ${nameOf(path)}: ${error.message}.`);
  }
}

/** A copy of parsed values with each placeholder replaced, in the file's order. Keys are left as they are. */
export function replaceIn(
  value: unknown,
  path: Path,
  replacers: Replacers,
  file: string,
  root?: z.ZodType,
): Promise<unknown> {
  return naming(file, path, async () => {
    if (path.length > DEPTH_MAX) throw new Refusal(`it is nested over ${DEPTH_MAX} deep, or an alias holds itself`);
    if (typeof value === 'string') return fromText(await replaceText(value, replacers), path, root);
    if (!Array.isArray(value) && !isSection(value)) return value;
    const entries: [PropertyKey, unknown][] = [];
    for (const [key, item] of Array.isArray(value) ? value.entries() : Object.entries(value)) {
      entries.push([key, await replaceIn(item, [...path, key], replacers, file, root)]);
    }
    return Array.isArray(value) ? entries.map(([, item]) => item) : Object.fromEntries(entries);
  });
}

async function replaceText(text: string, replacers: Replacers): Promise<string> {
  const opening = /\$(\$?)(\w*)\{/g;
  let result = '';
  let doneAt = 0;
  for (let match = opening.exec(text); match; match = opening.exec(text)) {
    const [whole, escape, prefix] = match;
    result += text.slice(doneAt, match.index);
    if (escape) {
      result += whole.slice(1);
    } else {
      const replace = replacers.get(prefix!);
      if (!replace) {
        const known = Array.from(replacers.keys(), (name) => `$${name}{…}`).join(', ');
        throw new Refusal(`no replacer has this prefix. Use ${known}, or write $$ for a literal $`);
      }
      const end = closingBrace(text, opening.lastIndex);
      result += await replace(text.slice(opening.lastIndex, end));
      opening.lastIndex = end + 1;
    }
    doneAt = opening.lastIndex;
  }
  return result + text.slice(doneAt);
}

/** Braces pair up, since commands have their own. */
function closingBrace(text: string, start: number): number {
  for (let at = start, open = 1; at < text.length; at++) {
    if (text[at] === '{') open++;
    if (text[at] === '}' && --open === 0) return at;
  }
  throw new Refusal('a placeholder has no closing brace. Add it, or write $$ for a literal $');
}
