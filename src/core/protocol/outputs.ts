import type { Stored } from './lines.ts';

/** Some outputs of one commit, a line each. */
export interface OutputPart {
  count: number;
  lines: Stored;
}

/**
 * Where a run's outputs lie. A checkpoint stores those since the last as numbered pages, each a list of parts. A page's
 * key has the poller's term in it, so a deposed poller cannot write over what a reader has seen.
 */
export interface OutputIndex {
  count: number;
  pages: number;
  /** Oldest first: each term that has stored pages, and the number of its first. */
  terms: { term: number; from: number }[];
}

export const NO_OUTPUTS: OutputIndex = { count: 0, pages: 0, terms: [] };

export function pageKey({ terms }: OutputIndex, page: number): string {
  return `page.${page}.${terms.findLast(({ from }) => from <= page)!.term}`;
}

/** The index with one more page. */
export function withPage({ count, pages, terms }: OutputIndex, parts: OutputPart[], term: number): OutputIndex {
  return {
    count: parts.reduce((sum, part) => sum + part.count, count),
    pages: pages + 1,
    terms: terms.at(-1)?.term === term ? terms : [...terms, { term, from: pages }],
  };
}

/** Of two indexes of one run, the later. */
export function laterOf(a: OutputIndex = NO_OUTPUTS, b: OutputIndex = NO_OUTPUTS): OutputIndex {
  return b.pages > a.pages ? b : a;
}
