// How to write a block of TypeScript in README.md or under docs/:
//
// - Each is a whole module. Open it with ```ts NAME.ts, and other blocks of its page can import './NAME.ts' or use it
//   as an app. The name is optional. A page's blocks share a folder, which is their working directory.
// - Each is type-checked against dist/, then run. It must exit by itself, with code 0.
// - Its stdout must be exactly its `// prints: TEXT` comments, one for each line, in order.
// - If it needs a server, add needs=SERVER, as in ```ts main.ts needs=kafka. It is then only type-checked here, and
//   that server's tests run it with `runBlocksNeeding('kafka', { env })`.
import { execFile } from 'node:child_process';
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join, sep } from 'node:path';
import { promisify } from 'node:util';
import { expect } from 'vitest';
import { ROOT, tsc } from '../tasks/types/tsc.ts';

export interface Block {
  page: string;
  name: string;
  needs?: string;
  code: string;
}

export interface RunOptions {
  env?: Record<string, string>;
  /** Texts to swap in the code, such as the page's address for that of the test's server. */
  replace?: Record<string, string>;
}

export const FENCE = /^( *)(`{3,})(.*)\n([^]*?)^ *\2$/gm;

export const PAGES = [
  'README.md',
  ...readdirSync(join(ROOT, 'docs'), { recursive: true, encoding: 'utf8' })
    .filter((name) => name.endsWith('.md'))
    .map((name) => `docs/${name.replaceAll(sep, '/')}`),
];

export function readPage(page: string) {
  return readFileSync(join(ROOT, page), 'utf8').replaceAll('\r\n', '\n');
}

export function blocksOf(page: string, text = readPage(page)): Block[] {
  const blocks: Block[] = [];
  for (const [, , , info, code] of text.matchAll(FENCE)) {
    const [language, ...words] = info!.trim().split(/\s+/);
    if (language !== 'ts' && language !== 'typescript') continue;
    const block: Block = { page, name: `block-${blocks.length + 1}.ts`, code: code! };
    for (const word of words) {
      if (/^\w[\w/-]*(\.\w+)*\.ts$/.test(word)) block.name = word;
      else if (/^needs=[\w-]+$/.test(word)) block.needs = word.slice('needs='.length);
      else throw new Error(`${page}: "${word}" is neither NAME.ts nor needs=SERVER.`);
    }
    if (blocks.some(({ name }) => name === block.name)) throw new Error(`${page} has two blocks named ${block.name}.`);
    blocks.push(block);
  }
  return blocks;
}

/** Type-checks blocks in one run of the compiler. */
export function compileBlocks(blocks: Block[], { env, replace = {} }: RunOptions = {}) {
  // Inside the package, where "drey" resolves through its exports to dist/, as it does for a user.
  mkdirSync(join(ROOT, '.cache'), { recursive: true });
  const folder = mkdtempSync(join(ROOT, '.cache', 'docs-'));
  const remove = () => rmSync(folder, { recursive: true, force: true });
  for (const { page, name, code } of blocks) {
    const path = join(folder, page, name);
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(
      path,
      Object.entries(replace).reduce((text, [from, to]) => text.replaceAll(from, () => to), code),
    );
  }
  const compilerOptions = { rootDir: '.', outDir: '.', declaration: false };
  const files = blocks.map(({ page, name }) => `${page}/${name}`);
  const project = { extends: '../../tsconfig.json', compilerOptions, files, include: [] };
  writeFileSync(join(folder, 'tsconfig.json'), JSON.stringify(project));
  try {
    tsc(folder);
  } catch (error) {
    remove();
    throw error;
  }

  async function run({ page, name, code }: Block) {
    const { stdout } = await promisify(execFile)(process.execPath, [name.replace(/\.ts$/, '.js')], {
      cwd: join(folder, page),
      env: { ...process.env, FORCE_COLOR: '0', ...env },
      timeout: 100_000,
    });
    const promised = Array.from(code.matchAll(/\/\/ prints: (.*)/g), ([, line]) => `${line}\n`).join('');
    expect(stdout, `The output of ${name} in ${page}`).toBe(promised);
  }
  return { run, remove };
}

export async function runBlocksNeeding(server: string, options?: RunOptions) {
  const pages = PAGES.map((page) => blocksOf(page));
  const blocks = pages.filter((page) => page.some(({ needs }) => needs === server)).flat();
  expect(blocks, `Blocks marked needs=${server}`).not.toEqual([]);
  const { run, remove } = compileBlocks(blocks, options);
  try {
    for (const block of blocks) if (block.needs === server) await run(block);
  } finally {
    remove();
  }
}
