import { cpSync, mkdirSync, mkdtempSync, readFileSync, realpathSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { ROOT } from '../../tasks/types/tsc.ts';

/** A user's own folder with the real service in it, and Drey installed. `app` replaces the examples. Remove it after use. */
export function serviceFolder(app?: string) {
  const folder = realpathSync(mkdtempSync(join(tmpdir(), 'drey service-')));
  for (const name of ['serverless.yml', 'functions', 'examples']) {
    cpSync(join(ROOT, name), join(folder, name), {
      recursive: true,
      filter: (path) => !path.endsWith('tsconfig.json'),
    });
  }
  if (app) cpSync(join(ROOT, app), join(folder, 'examples/index.ts'));
  writeFileSync(join(folder, 'package.json'), '{"type":"module"}');
  mkdirSync(join(folder, 'node_modules'));
  symlinkSync(ROOT, join(folder, 'node_modules/drey'));
  for (const name of ['serverless', 'zod'])
    symlinkSync(join(ROOT, 'node_modules', name), join(folder, 'node_modules', name));
  return folder;
}

export function edit(folder: string, file: string, from: string, to: string) {
  const text = readFileSync(join(folder, file), 'utf8');
  if (!text.includes(from)) throw new Error(`${file} does not hold ${from}`);
  writeFileSync(join(folder, file), text.replace(from, to));
}
