import type { Storage } from '../../src/core/environment.ts';

export const STORAGE = 'bucket';

/** A bucket in memory. It outlives any cluster. */
export class MemoryStorage implements Storage {
  readonly objects = new Map<string, Buffer>();

  async write(name: string, pieces: Uint8Array[]): Promise<void> {
    this.objects.set(name, Buffer.concat(pieces));
  }

  async read(name: string, range?: [number, number]): Promise<Uint8Array | null> {
    return this.objects.get(name)?.subarray(...(range ?? [])) ?? null;
  }

  async list(folder: string): Promise<string[]> {
    return [...this.objects.keys()].filter((name) => name.startsWith(`${folder}/`));
  }

  async remove(name: string): Promise<void> {
    this.objects.delete(name);
  }

  async removeAll(folder: string): Promise<void> {
    for (const name of await this.list(folder)) this.objects.delete(name);
  }
}
