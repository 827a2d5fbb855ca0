import type { ErrorCode } from '../../core/errors.ts';
import type { EntryEvent, Grid } from '../grid.ts';

/** The methods of a grid that give a structure by its name. */
export type Kind = Exclude<keyof Grid, 'client' | 'close' | 'destroy' | 'integrity' | 'heapBytes'>;

export interface Call {
  type: 'call';
  id: number;
  /** Null for a method of the grid itself. */
  structure: [kind: Kind, name: string] | null;
  method: string;
  args: unknown[];
  /** The call has a listener as its last argument, and returns a function that stops it. */
  listens?: true;
}

export type Request = Call | { type: 'unlisten'; id: number } | { type: 'leave' };

export type Reply =
  | { type: 'result'; id: number; value?: unknown }
  | { type: 'error'; id: number; code: ErrorCode; message: string }
  | { type: 'event'; id: number; event: EntryEvent };
