import type { Grid } from '../../../src/grid/grid.ts';

/** The grid under test. */
export interface Subject {
  grid: Grid;
  /** A new name, with characters that a careless grid would trip on. */
  name(): string;
}
