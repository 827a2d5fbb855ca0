/** An app of ordinary JavaScript whose task `probe` must give the same value wherever it runs. */
export const PORTABLE_APP = {
  'portable/index.mjs': `
    import { readFileSync } from 'node:fs';
    import { basename, dirname } from 'node:path';
    import { fileURLToPath } from 'node:url';
    import { defineTask } from 'drey';
    import old from './lib/load.cjs';
    import { data, counter } from './lib/data.mjs';

    function inPage() {
      const double = (n) => n * 2;
      function named() {}
      return [double(21), typeof named];
    }
    export async function process() {
      const computed = ['./lib/', 'plugin.mjs'].join('');
      return {
        required: old.load('./plugin.cjs'),
        imported: (await import(computed)).default,
        folders: [basename(dirname(fileURLToPath(import.meta.url))), basename(old.folder)],
        files: [data, readFileSync(new URL('./top.txt', import.meta.url), 'utf8')],
        asText: new Function('return (' + inPage + ')()')(),
        names: [inPage.name, class Local {}.name],
        oneCopy: (await import('./lib/data.mjs')).counter === counter,
        strict: [old.isStrict, this === undefined],
      };
    }
    export const probe = defineTask({ name: 'probe', process: () => process() });`,
  'portable/top.txt': 'top',
  'portable/plugin.cjs': 'module.exports = "beside the app";',
  'portable/lib/plugin.cjs': 'module.exports = "beside its loader";',
  'portable/lib/plugin.mjs': 'export default "a computed import";',
  'portable/lib/load.cjs': `exports.load = (name) => require(name); exports.folder = __dirname;
    exports.isStrict = (function () { return this === undefined; })();`,
  'portable/lib/data.txt': 'nested',
  'portable/lib/data.mjs': `import { readFileSync } from 'node:fs';
    export const data = readFileSync(new URL('./data.txt', import.meta.url), 'utf8'), counter = {};`,
};

export const PORTABLE_VALUE = {
  required: 'beside its loader',
  imported: 'a computed import',
  folders: ['portable', 'lib'],
  files: ['nested', 'top'],
  asText: [42, 'function'],
  names: ['inPage', 'Local'],
  oneCopy: true,
  strict: [false, true],
};
