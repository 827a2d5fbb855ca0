import { FatalError, messageOf } from '../../core/errors.ts';
import { fromTagged } from '../../tasks/values/tagging.ts';
import type { Format } from '../formats/format.ts';

/** Restores the values that JSON lacks, such as a Date, as `toFiles` writes them. */
export function revivingTags(json: Format): Format {
  return {
    split: (file, splitBytes) => json.split(file, splitBytes),
    async *read(file, part) {
      function revive(item: unknown): unknown {
        try {
          return fromTagged(item);
        } catch (error) {
          throw new FatalError(`${file.name}: ${messageOf(error)}`);
        }
      }
      for await (const batch of json.read(file, part)) yield batch.map(revive);
    },
  };
}
