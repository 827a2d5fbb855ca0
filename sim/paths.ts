import type { Request } from './world/link.ts';

/** Parts of the engine that only some programs reach, each known by a write. */
const SIGNS = {
  blob: ({ structure, method }) => structure.endsWith(':blobs') && method.startsWith('set'),
  'spilled message': ({ structure, method }) => structure.includes(':spills:') && method === 'set',
  'spilled join': ({ structure, method, args }) =>
    structure.endsWith(':blobs') && method === 'set' && /\.\w{20}\.\w{20}$/.test(args[0] as string),
  'stored reference': ({ method, args }) => method === 'set' && /\.new\.\w{20}$/.test(args[0] as string),
  'large result': ({ structure, method, args }) =>
    structure.endsWith(':blobs') && method === 'set' && (args[0] as string).endsWith('~result'),
  'paged blob': ({ method, args }) =>
    method === 'setAll' && (args[0] as string[][]).some(([key]) => key!.startsWith('+')),
  'blob in storage': ({ method, args }) => method === 'write' && (args[0] as string).includes('/runs/'),
  'archived record': ({ method, args }) => method === 'write' && (args[0] as string).includes('/records/'),
  'increment of a checkpoint': ({ method, args }) => method === 'set' && (args[1] as string).includes('"previous":'),
  'carried join': ({ method, args }) => method === 'append' && (args[0] as string[])[0]!.includes('"carried"'),
  'page of outputs': ({ structure, method }) => structure.endsWith('-outputs:blobs') && method.startsWith('set'),
  'sleeping poller': ({ method, args }) => method === 'replaceIfSame' && (args[2] as string).includes('"asleep"'),
  "transaction's write": ({ structure, method }) => structure.includes(':map:') && method === 'replaceIfSame',
  "transaction's turn": ({ method, args }) => method === 'append' && (args[0] as string[])[0]!.includes('"yield"'),
  'batch by letter': ({ structure, args }) => structure.endsWith(':mail') && (args[1] as string).includes('"batch"'),
  'unwatched worker': ({ structure, args }) => structure.endsWith(':mail') && (args[1] as string).includes('"body":"'),
  'hand-over': ({ method, args }) => method === 'replaceIfSame' && (args[1] as string).includes('"holder":null'),
} satisfies Record<string, (write: Request) => boolean>;

export type Path = keyof typeof SIGNS;
export const PATHS = Object.keys(SIGNS) as Path[];

export function notePaths(write: Request, taken: Set<Path>): void {
  for (const path of PATHS) if (!taken.has(path) && SIGNS[path](write)) taken.add(path);
}
