import { lstatSync, mkdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import { DreyError, messageOf } from '../../core/errors.ts';
import { APP, appFiles, appNameFor, manifestOf } from './app-files.ts';
import { addEntries } from './json-entries.ts';

export interface Outcome {
  /** The folder had a package.json. */
  isProject: boolean;
  written: string[];
  /** What was left as it is, and what the user should do about that. */
  notes: string[];
}

const MANIFEST = 'package.json';
const SERVICE = 'serverless.yml';
const SECOND_SERVICE = 'serverless.drey.yml';
const SERVICES = ['yml', 'yaml', 'json', 'js', 'cjs', 'mjs', 'ts'].map((ending) => `serverless.${ending}`);
/** A project has its own ways to compile, test and describe itself, which these would disturb. */
const NEW_APP_ONLY = [MANIFEST, 'README.md', 'tsconfig.json', 'tasks.test.ts'];
const SECTIONS = ['dependencies', 'devDependencies', 'peerDependencies', 'optionalDependencies'];

/** Writes an app into a folder, or adds one to the project that is there. It replaces no file and no setting. */
export function createApp(folder: string): Outcome {
  try {
    if (folder === '') throw new Error('the name is empty');
    if (statSync(folder, { throwIfNoEntry: false })?.isDirectory() === false) throw new Error('it is a file');
    return fill(folder);
  } catch (error) {
    const message = `Cannot create an app in "${folder}": ${messageOf(error)}. Mend that, or name another folder.`;
    throw new DreyError('INVALID_ARGUMENT', message, { cause: error });
  }
}

function fill(folder: string): Outcome {
  const has = (file: string): boolean => lstatSync(join(folder, file), { throwIfNoEntry: false }) !== undefined;
  const read = (file: string): string => readFileSync(join(folder, file), 'utf8');
  const name = appNameFor(basename(resolve(folder)));
  const isProject = has(MANIFEST);
  // A project's own service is likely to be named after the folder, and a second stack of that name would replace it.
  const other = SERVICES.find((file) => has(file) && !read(file).includes('drey/serverless'));
  const files = appFiles(other ? appNameFor(`drey-${name}`) : name);
  const notes: string[] = [];
  if (other) {
    files.set(SECOND_SERVICE, files.get(SERVICE)!).delete(SERVICE);
    notes.push(
      `Kept ${other}. Drey's service is ${SECOND_SERVICE}. Deploy it with osls 4: serverless deploy --config ${SECOND_SERVICE}`,
    );
  }
  const manifest = isProject ? mergedManifest(read(MANIFEST), name, other === undefined, notes) : undefined;
  if (isProject) {
    for (const file of NEW_APP_ONLY) files.delete(file);
    // This spelling compiles under every tsconfig.json.
    for (const [file, text] of files) files.set(file, text.replace(`'../${APP}'`, "'../tasks.js'"));
  }

  // All the looking comes first, so that a folder that cannot take the app is left as it was.
  const written = [...files.keys()].filter((file) => !has(file));
  for (const [file, text] of files) {
    if (!written.includes(file) && read(file) !== text) notes.push(...noteOnKept(file, read(file)));
  }
  for (const file of written) {
    mkdirSync(dirname(join(folder, file)), { recursive: true });
    writeFileSync(join(folder, file), files.get(file)!, { flag: 'wx' });
  }
  if (manifest !== undefined && manifest !== read(MANIFEST)) {
    writeFileSync(join(folder, MANIFEST), manifest);
    written.push(`entries in ${MANIFEST}`);
  }
  return { isProject, written, notes };
}

function noteOnKept(file: string, text: string): string[] {
  if (file === '.gitignore') {
    return text.includes('.serverless') ? [] : [`Kept ${file}. Add .serverless/ to it: that folder holds your token.`];
  }
  if (file === APP) return [`Kept ${file}. The scripts and the functions expect it to export your tasks.`];
  if (!file.startsWith('functions/') || text.includes('drey/lambda')) return [`Kept ${file}.`];
  return [
    `Kept ${file}, which is not Drey's handler. Before a deploy, copy node_modules/drey/${file} and point the service at it.`,
  ];
}

/** The scripts get names of their own, since even a missing `start` or `test` means something to a project's tools. */
function mergedManifest(text: string, name: string, ownsService: boolean, notes: string[]): string {
  const { scripts, dependencies, devDependencies } = manifestOf(name);
  const present = parseManifest(text);
  const wanted = {
    scripts: {
      'drey:start': scripts.start,
      'drey:dev': scripts.dev,
      ...(ownsService && { 'drey:localstack': scripts.localstack }),
    },
    dependencies,
    // The other service must go on being deployed by the framework that it has now.
    devDependencies: ownsService ? { serverless: devDependencies.serverless } : {},
  };
  let merged = text;
  for (const [section, entries] of Object.entries(wanted)) {
    const places = section === 'scripts' ? [section] : SECTIONS;
    const missing = Object.entries(entries).filter(([key, value]) => {
      const kept = places.map((place) => present[place]?.[key]).find((found) => found !== undefined);
      if (kept !== undefined && kept !== value && key !== 'drey') {
        notes.push(`Kept "${key}": ${JSON.stringify(kept)} in ${MANIFEST}. A new app has ${JSON.stringify(value)}.`);
      }
      return kept === undefined;
    });
    merged = addEntries(merged, section, Object.fromEntries(missing));
  }
  return merged;
}

function parseManifest(text: string): Record<string, Record<string, unknown> | undefined> {
  const isObject = (value: unknown): boolean => typeof value === 'object' && value !== null && !Array.isArray(value);
  let manifest: Record<string, Record<string, unknown> | undefined>;
  try {
    manifest = JSON.parse(text.trim()) as typeof manifest;
  } catch {
    throw new Error(`its ${MANIFEST} is not valid JSON`);
  }
  if (!isObject(manifest)) throw new Error(`its ${MANIFEST} is not an object`);
  const wrong = ['scripts', ...SECTIONS].find((key) => key in manifest && !isObject(manifest[key]));
  if (wrong) throw new Error(`"${wrong}" in its ${MANIFEST} is not an object`);
  return manifest;
}
