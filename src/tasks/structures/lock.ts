import { AsyncLocalStorage } from 'node:async_hooks';
import { DreyError } from '../../core/errors.ts';
import { structureName, type Scope } from './scope.ts';
import { countdown, waitInQueue, timedOut, Mutex } from './waiting.ts';

/** A fair, reentrant lock. It belongs to an attempt, and comes free when that ends, however it ends. */
export interface Lock {
  /** Rejects with TIMEOUT after `timeoutMs`. Default: no limit. */
  lock(timeoutMs?: number): Promise<void>;
  /** Returns false after `timeoutMs`. Default: 0. */
  tryLock(timeoutMs?: number): Promise<boolean>;
  /** Undoes one `lock`. It is an error if this attempt does not hold the lock. */
  unlock(): Promise<void>;
  /** Runs `action` under the lock. Calls may nest, and concurrent calls of one task exclude each other. */
  withLock<Result>(action: () => Result, timeoutMs?: number): Promise<Awaited<Result>>;
  /** Whether any attempt holds it. */
  isLocked(): Promise<boolean>;
}

/** The body of a `withLock`. Calls made inside it take turns with each other, and not with it. */
interface Section {
  lock: Lock;
  outer: Section | undefined;
  running: boolean;
  turns: Mutex;
}

const sections = new AsyncLocalStorage<Section>();

export function createLock(scope: Scope, name: string): Lock {
  const structure = structureName('lock', name);
  return scope.local(structure, () => openLock(scope, structure, `lock "${name}"`));
}

function openLock(scope: Scope, structure: string, title: string): Lock {
  // Without this mutex, two concurrent first calls would both queue, and the second would wait for its own attempt.
  const acquiring = new Mutex();
  const outermost = new Mutex();
  let holds = 0;

  async function tryLock(timeoutMs: number = 0): Promise<boolean> {
    const leftMs = countdown(scope, timeoutMs);
    const leave = await acquiring.enter(scope, leftMs());
    if (!leave) return false;
    try {
      if (holds === 0 && !(await scope.track(() => waitInQueue(scope, structure, 1, leftMs())))) return false;
      holds++;
      return true;
    } finally {
      leave();
    }
  }

  const unlock = (): Promise<void> =>
    scope.track(async () => {
      if (holds === 0) {
        throw new DreyError(
          'INVALID_ARGUMENT',
          `This task does not hold ${title}, so it cannot unlock it. Lock and unlock in one task, or use withLock.`,
        );
      }
      if (--holds === 0) await scope.claim(structure, 'release', 1);
    });

  async function withLock<Result>(action: () => Result, timeoutMs: number = Infinity): Promise<Awaited<Result>> {
    if (typeof action !== 'function') throw new DreyError('INVALID_ARGUMENT', `withLock of ${title} takes a function.`);
    const leftMs = countdown(scope, timeoutMs);
    let enclosing = sections.getStore();
    while (enclosing && !(enclosing.lock === lock && enclosing.running)) enclosing = enclosing.outer;
    const leave = await (enclosing?.turns ?? outermost).enter(scope, leftMs());
    try {
      if (!leave || !(await tryLock(leftMs()))) throw timedOut(title, timeoutMs);
      const section: Section = { lock, outer: sections.getStore(), running: true, turns: new Mutex() };
      try {
        return await sections.run(section, action);
      } finally {
        section.running = false;
        if (!scope.over.aborted) await unlock();
      }
    } finally {
      leave?.();
    }
  }

  const lock: Lock = {
    async lock(timeoutMs = Infinity) {
      if (!(await tryLock(timeoutMs))) throw timedOut(title, timeoutMs);
    },
    tryLock,
    unlock,
    withLock,
    isLocked: async () => (await scope.track(() => scope.claim(structure, 'available', 0))) === 0,
  };
  return lock;
}
