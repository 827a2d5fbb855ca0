import type { Batch, InvocationEnd, Invoker, Pace } from '../../core/protocol/batch.ts';
import type { PoolPresence, Presence } from '../../engine/store/hosts.ts';
import type { Store } from '../../engine/store/store.ts';
import type { Pool } from './pool.ts';

/** A process announces itself twice a second, so one that is silent for this long is taken for gone. */
const STALE_MS = 3000;
/** How long to skip a peer that refused a batch, since it is busy with another topic. */
const REFUSED_MS = 50;

type Job = { batch: Batch; replyTo: string };
type Blocked = { invocation: string; started: number };
type Done = { invocation: string; end: InvocationEnd };

interface Peer {
  mailbox: string;
  presence: PoolPresence & { id: string; totalCores: number };
  heardAt: number;
  restUntil: number;
  /** By invocation, with the peer's announcement count at the time of sending. */
  jobs: Map<string, { sentAt: number; onBlocked: (started: number) => void; resolve: (end: InvocationEnd) => void }>;
}

/** This process's pool and, through the grid, those of the other processes on its topic, as one invoker. */
export class SharedPools implements Invoker {
  readonly pace: Pace;
  private readonly peers = new Map<string, Peer>();
  private readonly otherStorages = new Set<string | undefined>();
  private readonly listeners = new Set<() => void>();
  private readonly store: Store;
  private readonly pool: Pool;

  constructor(store: Store, pool: Pool) {
    this.store = store;
    this.pool = pool;
    this.pace = pool.pace;
    pool.onFree(() => this.freed());
  }

  /** Starts to take batches from the lease's holder, and replies from peers. It can be called again. */
  async open(): Promise<void> {
    const { mail } = this.store;
    await mail.receive<Job>('job', ({ batch, replyTo }) => {
      // A member's failure can deliver a message twice.
      if (this.pool.invocations.includes(batch.invocation)) return;
      const { invocation } = batch;
      const onBlocked = (started: number): void => void mail.send(replyTo, 'blocked', { invocation, started });
      void this.pool.run(batch, onBlocked, true).then((end) => mail.send(replyTo, 'done', { invocation, end }));
    });
    await mail.receive<string>('cancel', (invocation) => this.pool.cancel(invocation));
    await mail.receive<Blocked>('blocked', ({ invocation, started }) =>
      this.peerOf(invocation)?.jobs.get(invocation)?.onBlocked(started),
    );
    await mail.receive<Done>('done', ({ invocation, end }) => this.settle(invocation, end));
  }

  private warnOfOtherStorage(hosts: Presence[]): void {
    const { settings, environment } = this.store;
    for (const { id, pool, storage } of hosts) {
      if (!pool || storage === settings.storage || this.otherStorages.has(storage)) continue;
      this.otherStorages.add(storage);
      environment.log.error(
        `Workers disagree about storage: this one has ${settings.storage ?? 'none'}, and ${id} has ${storage ?? 'none'}. ` +
          'Each algorithm keeps the storage that it started with, which every worker must reach. Give them all the same.',
      );
    }
  }

  /** Learns who has joined and left, and gives up on batches whose request or reply was lost. */
  async refresh(): Promise<void> {
    const hosts = await this.store.hosts.all();
    this.warnOfOtherStorage(hosts);
    const present = new Map(
      hosts.flatMap(({ id, totalCores, pool }) => (pool ? [[pool.mailbox, { id, totalCores, ...pool }]] : [])),
    );
    const now = this.store.environment.clock.now();
    for (const [mailbox, presence] of present) {
      if (mailbox === this.store.mail.address) continue;
      const peer = this.peers.get(mailbox) ?? { mailbox, presence, heardAt: now, restUntil: 0, jobs: new Map() };
      this.peers.set(mailbox, peer);
      if (presence.serial !== peer.presence.serial) Object.assign(peer, { presence, heardAt: now });
    }
    // Each batch given up below frees a place, which must not be filled with another for a peer that has left.
    for (const peer of this.peers.values()) if (!present.has(peer.mailbox)) peer.restUntil = Infinity;
    for (const { mailbox, presence, heardAt, jobs } of this.peers.values()) {
      const gone = !present.has(mailbox) || now - heardAt > STALE_MS;
      for (const [invocation, { sentAt }] of jobs) {
        const forgotten = presence.serial > sentAt + 4 && !presence.invocations.includes(invocation);
        if (gone || forgotten)
          this.settle(invocation, { type: 'unknown', message: `Worker ${presence.id} stopped answering.` });
      }
      if (!present.has(mailbox)) this.peers.delete(mailbox);
    }
    this.freed();
  }

  free(): number {
    let free = this.pool.free();
    for (const peer of this.peers.values()) free += this.freeOn(peer);
    return free;
  }

  onFree(listener: () => void): () => void {
    this.listeners.add(listener);
    return () => this.listeners.delete(listener);
  }

  invoke(batch: Batch, onBlocked: (started: number) => void): Promise<InvocationEnd> {
    if (this.pool.free() > 0 || this.peers.size === 0) return this.pool.invoke(batch, onBlocked);
    const peer = [...this.peers.values()].reduce((a, b) => (this.freeOn(b) > this.freeOn(a) ? b : a));
    const { mail } = this.store;
    void mail.send(peer.mailbox, 'job', { batch, replyTo: mail.address } satisfies Job);
    return new Promise((resolve) =>
      peer.jobs.set(batch.invocation, { sentAt: peer.presence.serial, onBlocked, resolve }),
    );
  }

  committed(invocation: string): void {
    this.pool.committed(invocation);
  }

  cancel(invocation: string): void {
    const peer = this.peerOf(invocation);
    if (peer) void this.store.mail.send(peer.mailbox, 'cancel', invocation);
    else this.pool.cancel(invocation);
  }

  /** Stops waiting for peers. Their batches run on, and a successor follows them by their heartbeats. */
  close(): void {
    for (const { jobs } of this.peers.values()) {
      for (const invocation of jobs.keys())
        this.settle(invocation, { type: 'unknown', message: 'Its poller has stopped.' });
    }
  }

  private freeOn({ presence, heardAt, restUntil, jobs }: Peer): number {
    const now = this.store.environment.clock.now();
    if (presence.draining || now < restUntil || now - heardAt > STALE_MS) return 0;
    return Math.max(0, presence.totalCores - jobs.size);
  }

  private peerOf(invocation: string): Peer | undefined {
    return [...this.peers.values()].find(({ jobs }) => jobs.has(invocation));
  }

  private settle(invocation: string, end: InvocationEnd): void {
    const peer = this.peerOf(invocation);
    if (!peer) return;
    if (end.type === 'refused') peer.restUntil = this.store.environment.clock.now() + REFUSED_MS;
    peer.jobs.get(invocation)!.resolve(end);
    peer.jobs.delete(invocation);
    this.freed();
  }

  private freed(): void {
    for (const listener of this.listeners) listener();
  }
}
