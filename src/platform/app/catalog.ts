import { realpathSync } from 'node:fs';
import { pathToFileURL } from 'node:url';
import { DreyError, messageOf } from '../../core/errors.ts';
import { Catalog } from '../../tasks/catalog.ts';
import { loading } from './loading.ts';

/** An app that has been bundled, and the name that its user knows it by. */
export interface AppFile {
  file: string;
  label: string;
}

export async function loadCatalog({ file, label }: AppFile): Promise<Catalog> {
  const url = pathToFileURL(realpathSync(file)).href;
  let exports: object;
  loading.add(url);
  try {
    exports = (await import(/* @vite-ignore */ url)) as object;
  } catch (error) {
    throw new DreyError('INVALID_APP', `${label} threw while loading: ${messageOf(error)}`, { cause: error });
  } finally {
    loading.delete(url);
  }
  return new Catalog(exports, label);
}
