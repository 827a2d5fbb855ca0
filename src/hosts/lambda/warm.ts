import type { Clock } from '../../core/environment.ts';

/** Below the client's heartbeat timeout of 10 s. After that it drops its connection and can misreport a write. */
const FREEZE_MS = 8000;
const PULSE_MS = 1000;

/** Keeps a connection from one invocation to the next, and replaces it if Lambda froze the process in between. */
export class Warm<Connection> {
  private current: Promise<Connection> | undefined;
  private pulsedAt = 0;
  private frozen = false;
  private readonly now: Clock['now'];
  private readonly open: () => Promise<Connection>;
  private readonly close: (connection: Connection) => Promise<void>;

  constructor(
    open: () => Promise<Connection>,
    close: (connection: Connection) => Promise<void>,
    now: Clock['now'] = Date.now,
  ) {
    this.open = open;
    this.close = close;
    this.now = now;
    setInterval(() => this.pulse(), PULSE_MS).unref();
  }

  get(): Promise<Connection> {
    // When Lambda resumes the process, the timer may fire before or after this call, so both note the gap.
    this.pulse();
    if (this.frozen) {
      this.current?.then(this.close).catch(() => {});
      this.current = undefined;
      this.frozen = false;
    }
    if (this.current) return this.current;
    const opening = (this.current = this.open());
    opening.catch(() => {
      if (this.current === opening) this.current = undefined;
    });
    return opening;
  }

  private pulse(): void {
    this.frozen ||= this.now() - this.pulsedAt > FREEZE_MS;
    this.pulsedAt = this.now();
  }
}
