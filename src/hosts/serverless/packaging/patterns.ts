import picomatch from 'picomatch';
import { glob } from 'tinyglobby';

/** `package.patterns`: globs from the service's folder. One with a leading `!` leaves out, and the last that matches decides. */
export class Patterns {
  readonly #rules: { glob: string; isNegated: boolean; matches: (path: string) => boolean }[];

  constructor(patterns: string[]) {
    this.#rules = patterns.map((pattern) => {
      const text = pattern.replace(/^!?(\.\/)?|\/$/g, '');
      return {
        glob: text,
        isNegated: pattern.startsWith('!'),
        matches: picomatch([text, `${text}/**`], { dot: true }),
      };
    });
  }

  excludes(path: string): boolean {
    return this.#rules.findLast(({ matches }) => matches(path))?.isNegated ?? false;
  }

  /** The files that the patterns add, relative to the folder. */
  async filesIn(folder: string, onUnmatched: (pattern: string) => void): Promise<string[]> {
    const paths = new Set<string>();
    for (const rule of this.#rules.filter(({ isNegated }) => !isNegated)) {
      const found = await glob(rule.glob, { cwd: folder, dot: true, ignore: ['.serverless/**', '.git/**'] });
      if (found.length === 0) onUnmatched(rule.glob);
      for (const path of found) if (!this.excludes(path)) paths.add(path);
    }
    return [...paths];
  }
}
