import { buffer } from 'node:stream/consumers';
import { Readable } from 'node:stream';
import avsc from 'avsc';

/** Records as the library takes them, in blocks of about `blockRows`. */
export function avroFile(fields: object[], rows: object[], blockRows = 1000) {
  const schema: any = { type: 'record', name: 'Row', fields };
  return buffer(
    Readable.from(rows).pipe(
      new avsc.streams.BlockEncoder(schema, { blockSize: 24 * blockRows, writeHeader: 'always' as any }),
    ),
  );
}
