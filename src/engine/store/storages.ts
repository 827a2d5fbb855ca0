import type { Environment, Storage } from '../../core/environment.ts';
import { DreyError, isDreyError } from '../../core/errors.ts';
import { THRESHOLDS } from '../../core/thresholds.ts';
import { retryOutage } from '../../core/timing.ts';

/** One topic's folder in each storage that its runs name. */
export class Storages {
  private readonly environment: Environment;
  private readonly folder: string;

  constructor(environment: Environment, topic: string) {
    this.environment = environment;
    this.folder = `topic-${topic}`;
  }

  /** Waits out a passing fault, and rejects with STORAGE_FAILED for any other. `call` gets `name` within the folder. */
  async use<Result>(
    location: string,
    name: string,
    call: (storage: Storage, name: string) => Promise<Result>,
    outageMsMax: number = THRESHOLDS.outageMsMax,
  ): Promise<Result> {
    const { clock } = this.environment;
    try {
      const storage = this.environment.openStorage(location);
      return await retryOutage(clock, outageMsMax, () => call(storage, `${this.folder}/${name}`));
    } catch (error) {
      throw isDreyError(error, 'UNAVAILABLE') ? new DreyError('STORAGE_FAILED', error.message) : error;
    }
  }

  /** Rejects unless this process can write, read, list and delete there. */
  check(location: string): Promise<void> {
    const probe = async (storage: Storage, folder: string): Promise<void> => {
      await storage.write(`${folder}/probe`, [Buffer.from('drey')], false);
      await storage.read(`${folder}/probe`);
      await storage.removeAll(folder);
    };
    return this.use(location, `runs/${this.environment.newId()}`, probe, THRESHOLDS.clientOutageMsMax);
  }
}
