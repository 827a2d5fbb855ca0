import { statSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from '../../core/errors.ts';
import type { Catalog } from '../../tasks/catalog.ts';
import { bundleApp, type Bundle } from './bundle.ts';
import { loadCatalog, type AppFile } from './catalog.ts';

const LOOK_MS = 200;
/** A build that fails lists no inputs, and its cure may be a file that does not exist yet. So it is simply repeated. */
const REBUILD_MS = 1000;

/** An app as it last loaded without an error. */
export class LiveApp {
  file!: AppFile;
  catalog!: Catalog;
  private readonly path: string;
  /** A worker process that is starting may still need an earlier one. */
  private readonly bundles: Bundle[] = [];
  /** Undefined after a build that failed. */
  private stamps: Map<string, string> | undefined;
  private readonly controller = new AbortController();

  constructor(path: string) {
    this.path = path;
  }

  async load(): Promise<void> {
    // Taken before the build, so that a save during it is not missed.
    const before = new Map(Array.from(this.stamps?.keys() ?? [], (input) => [input, stampOf(input)]));
    this.stamps = undefined;
    const bundle = await bundleApp(this.path);
    this.bundles.push(bundle);
    this.stamps = new Map(bundle.inputs.map((input) => [input, before.get(input) ?? stampOf(input)]));
    const file = { file: bundle.file, label: this.path };
    this.catalog = await loadCatalog(file);
    this.file = file;
  }

  /** Loads the app again whenever one of its files changes, until disposed. `onLoad` gets the message of a failure. */
  async watch(onLoad: (problem?: string) => void): Promise<void> {
    const { signal } = this.controller;
    for (let lastProblem: string | undefined; ;) {
      // Polling outlasts editors that save by renaming, and works on mounted folders that send no events.
      await sleep(this.stamps ? LOOK_MS : REBUILD_MS, undefined, { ref: false });
      if (signal.aborted) return;
      if (this.stamps && [...this.stamps].every(([input, stamp]) => stampOf(input) === stamp)) continue;
      const problem = await this.load().then(() => undefined, messageOf);
      if (signal.aborted) return this.dispose();
      if (this.stamps || problem !== lastProblem) onLoad(problem);
      lastProblem = problem;
    }
  }

  dispose(): void {
    this.controller.abort();
    for (const bundle of this.bundles.splice(0)) bundle.dispose();
  }
}

function stampOf(path: string): string {
  try {
    const { ino, size, mtimeMs } = statSync(path);
    return `${ino} ${size} ${mtimeMs}`;
  } catch {
    return 'unreadable';
  }
}
