import { existsSync, readdirSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { ROOT } from '../tasks/types/tsc.ts';
import { blocksOf, compileBlocks, FENCE, PAGES, readPage } from './blocks.ts';

describe('the code in the docs', () => {
  const blocks = PAGES.flatMap((page) => blocksOf(page));
  let compiled: ReturnType<typeof compileBlocks> | undefined;
  beforeAll(() => {
    compiled = compileBlocks(blocks);
  });
  afterAll(() => compiled?.remove());

  it.each(blocks.filter(({ needs }) => !needs))('runs $name of $page', async (block) => {
    await expect(compiled!.run(block)).resolves.toBeUndefined();
  });

  it('leaves no block to a server whose tests do not run it', () => {
    const tests = readdirSync(join(ROOT, 'test'), { recursive: true, encoding: 'utf8' })
      .filter((name) => name.endsWith('.test.ts'))
      .map((name) => readPage(`test/${name}`))
      .join();
    expect(blocks.filter(({ needs }) => needs && !tests.includes(`runBlocksNeeding('${needs}'`))).toEqual([]);
  });

  it('fails on a wrong type or a wrong output', async () => {
    const page = (code: string) => blocksOf('page.md', `\`\`\`ts\n${code}\n\`\`\``);
    expect(() => compileBlocks(page("import { nothing } from 'drey';"))).toThrow(/no exported member 'nothing'/);
    const liar = page('console.log(1); // prints: 2');
    const { run, remove } = compileBlocks(liar);
    onTestFinished(remove);
    await expect(run(liar[0]!)).rejects.toThrow(/The output of block-1.ts/);
  });
});

const proseOf = (page: string) => readPage(page).replaceAll(FENCE, '');

function anchorsOf(page: string) {
  return Array.from(proseOf(page).matchAll(/^#+ (.*)/gm), ([, heading]) =>
    heading!
      .toLowerCase()
      .replaceAll(/[^\p{L}\d _-]/gu, '')
      .replaceAll(' ', '-'),
  );
}

function linksOf(page: string) {
  return Array.from(proseOf(page).matchAll(/\]\((?![a-z]+:)([^)\s]+)/g), ([, link]) => link!);
}

it('the README links to the index, which lists every page once', () => {
  const index = 'docs/README.md';
  expect(linksOf('README.md')).toContain(index);
  const pages = PAGES.filter((page) => page.startsWith('docs/') && page !== index);
  expect(
    linksOf(index)
      .map((link) => `docs/${link}`)
      .sort(),
  ).toEqual(pages.sort());
});

it.each([...PAGES, 'CONTRIBUTING.md'])('the relative links of %s resolve', (page) => {
  const broken = linksOf(page).filter((link) => {
    const [path, anchor] = link.split('#');
    const target = path ? join(dirname(page), decodeURI(path)) : page;
    if (!existsSync(join(ROOT, target))) return true;
    return anchor !== undefined && target.endsWith('.md') && !anchorsOf(target).includes(anchor);
  });
  expect(broken).toEqual([]);
});
