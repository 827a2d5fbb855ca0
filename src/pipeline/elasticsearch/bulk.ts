import { DreyError, FatalError } from '../../core/errors.ts';
import { backOff, BUSY_TRIES_MAX, isBusy, type Fault, type Server } from './server.ts';

export interface Operation {
  index: string;
  id: string;
  /** Its part of a bulk body, with the last line end. */
  lines: string;
}

interface BulkReply {
  items?: Record<string, { status: number; error?: Fault }>[];
}

export function placeOf({ index, id }: Pick<Operation, 'index' | 'id'>): string {
  return `document ${JSON.stringify(id)} of ${JSON.stringify(index)}`;
}

/** Returns once the server has taken every operation. */
export async function sendBulk(server: Server, operations: Operation[], signal: AbortSignal): Promise<void> {
  for (let tries = 1, pending = operations; pending.length > 0; tries++) {
    if (tries > 1) await backOff(tries - 1, signal);
    const doing = `Writing to ${JSON.stringify(pending[0]!.index)}`;
    const reply = await server.send('POST', '/_bulk', pending.map(({ lines }) => lines).join(''), signal);
    const { items } = server.accept<BulkReply>(reply, doing);
    if (items?.length !== pending.length)
      throw new FatalError(`${doing} failed: the answer does not account for each document. Check the url.`);

    const deferred = new Set<string>();
    pending = pending.filter((operation, i) => {
      // Whatever followed a deferred operation on the same document goes again too, to keep their order.
      if (deferred.size > 0 && deferred.has(placeOf(operation))) return true;
      // Deleting a missing document is a 404 with no error.
      const { status, error } = Object.values(items[i]!)[0]!;
      if (!error) return false;
      const message = `Writing ${placeOf(operation)} failed with ${status} (${server.explain(error)}).`;
      // A conflict is another task's update of the same document.
      if (!isBusy(status) && status !== 409 && status < 500) throw new FatalError(message);
      if (tries >= BUSY_TRIES_MAX) throw new DreyError('OVERLOADED', `${message} Lower the pipeline's concurrency.`);
      deferred.add(placeOf(operation));
      return true;
    });
  }
}
