import { mkdirSync, renameSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

/** A storage folder behind a link, which can be turned to a file in one step. Every call on it is then refused. */
export function openStorage(folder) {
  const [path, real, file] = ['storage', 'stored', 'no-folder'].map((name) => join(folder, name));
  mkdirSync(real, { recursive: true });
  writeFileSync(file, '');
  const point = (target) => {
    symlinkSync(target, `${path}.next`);
    renameSync(`${path}.next`, path);
  };
  point(real);
  return { path, refuse: () => point(file), mend: () => point(real) };
}
