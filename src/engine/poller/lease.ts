import type { Environment } from '../../core/environment.ts';
import { writeForm } from '../../core/protocol/format.ts';
import { THRESHOLDS } from '../../core/thresholds.ts';
import { HEAD_KEY, isHeld, parseHead, sealedKey, type Head } from '../store/head.ts';
import type { Shard } from '../store/shard.ts';

/** What a poller has done beyond its checkpoint. */
export type Marks = Pick<Head, 'answered' | 'applied'>;

/** The right to poll one topic, and to save its checkpoints. Losing it unnoticed wastes work but harms nothing. */
export class Lease {
  readonly holder: string;
  /** Whether the last holder let go, so that its checkpoint lists exactly what is in flight. */
  readonly handedOver: boolean;
  private head: Head;
  private text: string;
  /** The keys that can go once a whole checkpoint has been saved. */
  private obsolete: string[] | undefined;
  private writes: Promise<unknown> = Promise.resolve();
  private readonly shard: Shard;
  private readonly environment: Environment;

  constructor(shard: Shard, environment: Environment, head: Head, handedOver: boolean) {
    this.shard = shard;
    this.environment = environment;
    this.head = head;
    this.holder = head.holder!;
    this.text = writeForm(head);
    this.handedOver = handedOver;
  }

  get term(): number {
    return this.head.term;
  }

  /** The key of the last checkpoint. */
  get checkpointKey(): string | undefined {
    return this.head.checkpoint?.key;
  }

  get marks(): Marks {
    return { answered: this.head.answered, applied: this.head.applied };
  }

  /** This and the two below return false if the lease has been lost. */
  renew(marks: Marks = {}): Promise<boolean> {
    return this.write(marks);
  }

  release(asleep?: Head['asleep']): Promise<boolean> {
    return this.write({ holder: null, asleep });
  }

  async save(checkpoint: string, sealed: string, cursor: number, isWhole: boolean): Promise<boolean> {
    const { checkpoints } = this.shard;
    const key = `${this.term}.${this.environment.newId()}`;
    // Only earlier terms' keys: a later poller may be at work already.
    this.obsolete ??= (await checkpoints.keys()).filter((other) => parseInt(other, 10) < this.term);
    const [keys, previous] = [[key, sealedKey(key)], this.checkpointKey];
    this.obsolete.push(...keys);
    await Promise.all([checkpoints.set(key, checkpoint), checkpoints.set(sealedKey(key), sealed)]);
    if (!(await this.write({ checkpoint: { key, cursor } }))) return false;
    const stale = isWhole ? this.obsolete.filter((other) => !keys.includes(other)) : [sealedKey(previous!)];
    if (isWhole) this.obsolete = keys;
    void Promise.allSettled(stale.map((other) => checkpoints.delete(other)));
    return true;
  }

  private write(change: Partial<Head>): Promise<boolean> {
    const written = this.writes.then(() => this.swap(change));
    this.writes = written.catch(() => {});
    return written;
  }

  private async swap(change: Partial<Head>): Promise<boolean> {
    const { checkpoints } = this.shard;
    while (this.head.holder === this.holder) {
      const expiresAt = Math.ceil(this.environment.clock.date() + THRESHOLDS.leaseMs);
      const head = { ...this.head, serial: this.head.serial + 1, expiresAt, ...change };
      const text = writeForm(head);
      // A refusal may be our own success run twice, or follow a write of ours whose reply was lost.
      const stored = (await checkpoints.replaceIfSame(HEAD_KEY, this.text, text))
        ? text
        : await checkpoints.get(HEAD_KEY);
      const current = parseHead(stored);
      if (!current || current.term !== this.term) return false;
      [this.head, this.text] = [current, stored!];
      if (stored === text) return true;
    }
    return false;
  }
}

/** Tries for a topic's lease, as often as asked. */
export class Candidate {
  /** Raise it on seeing a higher term in the log, which can outlive the head. */
  termMin = 0;
  private seen: { text: string | null; at: number } | undefined;
  private readonly shard: Shard;
  private readonly environment: Environment;

  constructor(shard: Shard, environment: Environment) {
    this.shard = shard;
    this.environment = environment;
  }

  async acquire(): Promise<Lease | undefined> {
    const { checkpoints } = this.shard;
    const { clock } = this.environment;
    const text = await checkpoints.get(HEAD_KEY);
    const now = clock.date();
    if (this.seen?.text !== text) this.seen = { text, at: clock.now() };
    const earlier = parseHead(text);
    // The second test frees a lease whose holder's clock ran ahead.
    if (isHeld(earlier, now) && clock.now() - this.seen.at < THRESHOLDS.leaseMs) return undefined;

    const head: Head = {
      holder: this.environment.newId(),
      term: Math.max(Math.floor(now), (earlier?.term ?? 0) + 1, this.termMin + 1),
      serial: 0,
      expiresAt: Math.ceil(now + THRESHOLDS.leaseMs),
      checkpoint: earlier?.checkpoint ?? null,
      answered: earlier?.answered,
      applied: earlier?.applied,
    };
    const mine = writeForm(head);
    const won =
      text === null
        ? (await checkpoints.putIfAbsent(HEAD_KEY, mine)) === null
        : await checkpoints.replaceIfSame(HEAD_KEY, text, mine);
    if (!won && (await checkpoints.get(HEAD_KEY)) !== mine) return undefined;
    return new Lease(this.shard, this.environment, head, earlier?.holder === null);
  }
}
