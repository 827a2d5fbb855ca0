import { existsSync, mkdirSync, readdirSync, statSync, writeFileSync } from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import { DreyError, messageOf } from '../../core/errors.ts';
import { appFiles, appNameFor } from './app-files.ts';

/** Writes a new app into a folder that is missing or empty. */
export function createApp(folder: string): void {
  const files = appFiles(appNameFor(basename(resolve(folder))));
  try {
    if (folder === '') throw new Error('the name is empty');
    if (existsSync(folder)) {
      if (!statSync(folder).isDirectory()) throw new Error('it is a file');
      if (readdirSync(folder).length > 0) throw new Error('it is not empty');
    }
    for (const [name, text] of files) {
      const path = join(folder, name);
      mkdirSync(dirname(path), { recursive: true });
      writeFileSync(path, text, { flag: 'wx' });
    }
  } catch (error) {
    const message = `Cannot create an app in "${folder}": ${messageOf(error)}. Name a new or empty folder.`;
    throw new DreyError('INVALID_ARGUMENT', message, { cause: error });
  }
}
