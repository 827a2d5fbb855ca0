import { join } from 'node:path';
import { expect, it } from 'vitest';
import { ROOT, tsc } from './tsc.ts';

it("type-checks users' programs against the built declarations", () => {
  expect(() => tsc(join(ROOT, 'test/tasks/types'))).not.toThrow();
});
