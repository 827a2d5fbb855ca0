import codec from 'hazelcast-client/lib/codec/ClientGetDistributedObjectsCodec.js';
import type { Clock } from '../../core/environment.ts';
import { DreyError, messageOf } from '../../core/errors.ts';
import { settlesWithin } from '../../core/timing.ts';
import type { Grid, StructureKind } from '../../grid/grid.ts';

export const RING_PREFIX = '_hz_rb_';
const ANSWER_MS = 15_000;

const KINDS: Record<string, StructureKind> = {
  'hz:impl:mapService': 'map',
  'hz:impl:multiMapService': 'multiMap',
  'hz:impl:listService': 'list',
  'hz:impl:queueService': 'queue',
};

export interface Structure {
  kind: StructureKind;
  name: string;
}

interface ClientInternals {
  invocationService: {
    invokeOnRandomTarget<Result>(request: unknown, decode: (response: unknown) => Result): Promise<Result>;
  };
}

const { ClientGetDistributedObjectsCodec: listing } = codec as {
  ClientGetDistributedObjectsCodec: {
    encodeRequest(): unknown;
    decodeResponse(response: unknown): { serviceName: string; name: string }[];
  };
};

/**
 * What a cluster holds. Any call on a structure creates it, so this is the only way to look without leaving a trace.
 * The client's own getDistributedObjects throws once the cluster holds a type that Node lacks.
 */
export async function listStructures(grid: Grid, clock: Clock): Promise<Structure[]> {
  const asked = (grid.client as ClientInternals).invocationService.invokeOnRandomTarget(
    listing.encodeRequest(),
    (response) => listing.decodeResponse(response),
  );
  return (await withGridDeadline(asked, clock)).flatMap(({ serviceName, name }): Structure[] => {
    if (serviceName === 'hz:impl:ringbufferService' && name.startsWith(RING_PREFIX)) {
      return [{ kind: 'topic', name: name.slice(RING_PREFIX.length) }];
    }
    const kind = KINDS[serviceName];
    return kind ? [{ kind, name }] : [];
  });
}

/** Gives a call on the bare client the deadline and the error that the grid's calls have. */
export async function withGridDeadline<Result>(call: Promise<Result>, clock: Clock): Promise<Result> {
  if (!(await settlesWithin(clock, ANSWER_MS, call))) {
    throw new DreyError('UNAVAILABLE', `Hazelcast did not answer within ${ANSWER_MS / 1000} s. Check its members.`);
  }
  return call.catch((error: unknown) => {
    throw new DreyError('UNAVAILABLE', `A call to Hazelcast failed (${messageOf(error)}). Check its members.`);
  });
}
