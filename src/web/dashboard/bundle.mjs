// Bundles browser/ into assets.ts, so that the server holds the page as code and reads no file for it.
import { createHash } from 'node:crypto';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { buildSync } from 'esbuild';

const here = (path) => fileURLToPath(new URL(path, import.meta.url));
const licences = ['preact', 'uplot'].map((name) => readFileSync(here(`../../../node_modules/${name}/LICENSE`), 'utf8'));

function bundle(entry, banner = '') {
  const options = { bundle: true, minify: true, write: false, target: 'es2022', banner: { js: banner } };
  // A browser hashes the text after it has made every line end a line feed.
  return buildSync({ ...options, entryPoints: [here(entry)] }).outputFiles[0].text.replaceAll('\r', '');
}

function declare(name, text) {
  const hash = `sha256-${createHash('sha256').update(text).digest('base64')}`;
  return `export const ${name}: string = ${JSON.stringify(text)};\nexport const ${name}_HASH: string = '${hash}';\n`;
}

const source =
  '// Written by bundle.mjs.\n' +
  declare('SCRIPT', bundle('browser/main.tsx', `/* Holds Preact and uPlot.\n\n${licences.join('\n')}*/`)) +
  declare('STYLE', bundle('browser/style.css'));
const target = here('assets.ts');
if (!existsSync(target) || readFileSync(target, 'utf8') !== source) writeFileSync(target, source);
