import { resolve } from 'node:path';
import { stampOf, type Compiled } from '../../platform/app/compile.ts';
import type { Read } from '../../platform/app/import-hooks.ts';
import type { LogLevel } from '../../platform/host/logger.ts';
import type { AppDescription } from './protocol.ts';

/** An app as it was when a first process loaded it. Later processes get the same code, whatever has been saved since. */
export class AppVersion {
  /** The path as its user gave it. */
  readonly label: string;
  readonly path: string;
  readonly logLevel: LogLevel | undefined;
  /** These two are set once a process has loaded it. */
  description: AppDescription | undefined;
  loadMs: number | undefined;
  private readonly files = new Map<string, Compiled>();
  private readonly stamps = new Map<string, string>();

  constructor(label: string, logLevel?: LogLevel, path: string = resolve(label)) {
    this.path = path;
    this.label = label;
    this.logLevel = logLevel;
  }

  get compiled(): Compiled[] {
    return [...this.files.values()];
  }

  get hasChanged(): boolean {
    return [...this.stamps].some(([path, stamp]) => stampOf(path) !== stamp);
  }

  add(file: Read | Compiled): void {
    if (!this.stamps.has(file.path)) this.stamps.set(file.path, file.stamp);
    const key = 'code' in file && `${file.via} ${file.path}`;
    // A file that a task loads later may be one that it has just written.
    if (key && !this.description && !this.files.has(key)) this.files.set(key, file);
  }
}
