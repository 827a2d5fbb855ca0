import { structureName, type Scope } from './scope.ts';

/** Gives 1, 2, 3 and so on, each to one caller. A retried task gets the same ids again. */
export interface IdGenerator {
  newId(): Promise<number>;
}

export function createIdGenerator(scope: Scope, name: string): IdGenerator {
  const structure = structureName('ids', name);
  return { newId: () => scope.track(() => scope.ask(structure, 'newId') as Promise<number>) };
}
