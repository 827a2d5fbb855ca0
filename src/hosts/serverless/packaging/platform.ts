import { execFile } from 'node:child_process';
import { closeSync, mkdtempSync, openSync, readdirSync, readSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { extract } from 'tar';
import { DreyError, messageOf } from '../../../core/errors.ts';
import { readPackage, type Manifest, type Package } from './packages.ts';

/** As serverless.yml names them. Lambda's system is always Linux with glibc. */
export type Architecture = 'arm64' | 'x86_64';

const PLATFORMS = {
  arm64: { cpu: 'arm64', inNames: /arm64|aarch64/, elfMachine: 183 },
  x86_64: { cpu: 'x64', inNames: /x64|x86[_-]64|amd64/, elfMachine: 62 },
};
const FETCH_MS = 300_000;

/** Whether npm would install the package on Lambda. */
export function fits({ os, cpu, libc }: Manifest, architecture: Architecture): boolean {
  const allows = (field: string | string[] | undefined, value: string): boolean => {
    const list = [field ?? []].flat();
    if (list.includes(`!${value}`)) return false;
    return list.includes(value) || list.includes('any') || list.every((item) => item.startsWith('!'));
  };
  return allows(os, 'linux') && allows(cpu, PLATFORMS[architecture].cpu) && allows(libc, 'glibc');
}

/** Whether a package that is not installed is, by its name, the build for Lambda. */
export function isNamedFor(name: string, architecture: Architecture): boolean {
  return name.includes('linux') && !name.includes('musl') && PLATFORMS[architecture].inNames.test(name);
}

/** Whether a file is machine code that Lambda can run, machine code for Linux on another chip or for another system, or neither. */
export function binaryKindOf(file: string, architecture: Architecture): 'fitting' | 'foreign' | 'windows' | undefined {
  const header = Buffer.alloc(20);
  const descriptor = openSync(file, 'r');
  try {
    readSync(descriptor, header);
  } finally {
    closeSync(descriptor);
  }
  const magic = header.toString('hex', 0, 4);
  if (magic === '7f454c46') {
    return header.readUInt16LE(18) === PLATFORMS[architecture].elfMachine ? 'fitting' : 'foreign';
  }
  // The second is Mach-O for several chips, and also begins a Java class.
  if (magic === 'cffaedfe' || (magic === 'cafebabe' && !file.endsWith('.class'))) return 'foreign';
  if (!magic.startsWith('4d5a')) return undefined;
  if (file.endsWith('.node')) return 'foreign';
  return /\.(exe|dll)$/i.test(file) ? 'windows' : undefined;
}

/** Unpacks a package under `scratch`. npm runs in the service's folder, so that its registry and its cache are used. */
export async function fetchPackage(
  name: string,
  version: string,
  serviceDir: string,
  scratch: string,
): Promise<Package> {
  const folder = mkdtempSync(join(scratch, 'package-'));
  const spec = `${name}@${version}`;
  const args = ['pack', spec, '--pack-destination', folder, '--prefer-offline', '--ignore-scripts', '--loglevel=error'];
  // On Windows npm is a batch file, which only a shell can run.
  const shell = process.platform === 'win32';
  try {
    const words = shell ? args.map((word) => `"${word}"`) : args;
    await promisify(execFile)('npm', words, { cwd: serviceDir, shell, timeout: FETCH_MS });
  } catch (error) {
    const cause = /^npm \S+ code (\S+)/m.exec((error as { stderr?: string }).stderr ?? '')?.[1] ?? messageOf(error);
    throw new DreyError(
      'UNAVAILABLE',
      `The function's architecture needs ${spec}, which npm could not fetch (${cause}). ` +
        `Check that "npm view ${spec}" works, or deploy from a Linux machine of that architecture.`,
    );
  }
  const unpacked = mkdtempSync(join(scratch, 'package-'));
  await extract({ file: join(folder, readdirSync(folder)[0]!), cwd: unpacked, strip: 1 });
  return readPackage(name, unpacked);
}
