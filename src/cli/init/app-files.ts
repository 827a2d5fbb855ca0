import { readdirSync, readFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { dependencyOn } from './dependency.ts';

const ROOT = resolve(fileURLToPath(new URL('../../..', import.meta.url)));
const OWN_APP = 'examples/index.ts';
export const APP = 'tasks.ts';
// AWS builds names of at most 64 characters from the service's, the stage's and a function's.
const NAME_LENGTH_MAX = 24;

export interface Manifest {
  scripts: Record<'start' | 'test' | 'dev' | 'localstack', string>;
  dependencies: Record<string, string | undefined>;
  devDependencies: Record<string, string | undefined>;
  [key: string]: unknown;
}

/** A name that npm and CloudFormation both take. */
export function appNameFor(folderName: string): string {
  const words = folderName
    .normalize('NFKD')
    .replaceAll(/\p{M}/gu, '')
    .toLowerCase()
    .match(/[a-z\d]+/g);
  const name = words?.join('-') ?? '';
  return (/^[a-z]./.test(name) && name !== 'drey' ? name : `app-${name}`).slice(0, NAME_LENGTH_MAX).replace(/-$/, '');
}

/** The text of each file of a new app, by its path. The service is Drey's own, pointed at the app's tasks. */
export function appFiles(name: string): Map<string, string> {
  const files = new Map([['package.json', `${JSON.stringify(manifestOf(name), null, 2)}\n`]]);
  // npm leaves a .gitignore out of a package, so the template's has no dot.
  for (const file of readdirSync(join(ROOT, 'template'))) {
    files.set(file === 'gitignore' ? '.gitignore' : file, read(`template/${file}`));
  }
  for (const file of readdirSync(join(ROOT, 'functions'))) {
    if (file.endsWith('.ts')) files.set(`functions/${file}`, read(`functions/${file}`).replaceAll(OWN_APP, APP));
  }
  const service = read('serverless.yml').replace(/^service: .*/m, `service: ${name}`);
  files.set('serverless.yml', service.replaceAll(OWN_APP, APP));
  files.set('cluster/template.yml', read('cluster/template.yml'));
  return files;
}

export function manifestOf(name: string): Manifest {
  const own = JSON.parse(read('package.json')) as Record<string, Record<string, string>>;
  const versions = { ...own.dependencies, ...own.devDependencies };
  const tools = ['@types/node', 'serverless', 'typescript', 'vitest'];
  return {
    name,
    private: true,
    type: 'module',
    engines: own.engines,
    scripts: {
      start: `drey run ${APP} count-primes --input "{\\"below\\":1000000}"`,
      test: 'tsc && vitest run',
      dev: `drey dev ${APP}`,
      localstack: 'node node_modules/drey/localstack/start.mjs',
    },
    dependencies: { drey: dependencyOn(ROOT), zod: versions.zod },
    devDependencies: Object.fromEntries(tools.map((tool) => [tool, versions[tool]])),
  };
}

function read(path: string): string {
  return readFileSync(join(ROOT, path), 'utf8');
}
