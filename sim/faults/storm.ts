import type { Loop } from '../world/loop.ts';
import type { Random } from '../world/random.ts';

/** Each fault's chance at each of its occasions, and the share of seeds that have it at all. */
const ODDS = {
  'crashed worker': [0.04, 0.35],
  'crashed poller': [0.01, 0.35],
  'crashed terminator': [0.1, 0.3],
  'crashed client': [0.05, 0.3],
  'frozen poller': [0.006, 0.25],
  'frozen worker': [0.015, 0.2],
  'frozen terminator': [0.04, 0.08],
  'frozen client': [0.02, 0.08],
  'clock skew': [0.7, 0.25],
  'cut link': [0.004, 0.2],
  'lost request': [0.03, 0.3],
  'lost reply': [0.04, 0.35],
  'late write': [0.03, 0.3],
  'doubled write': [0.05, 0.3],
  'lost letter': [0.15, 0.25],
  'lost event': [0.5, 0.25],
  'duplicated invocation': [0.2, 0.35],
  'late invocation': [0.08, 0.2],
  'lost invocation': [0.06, 0.2],
  throttling: [0.25, 0.25],
  'unacknowledged items taken back': [0.05, 0.15],
  'acknowledged items taken back': [0.06, 0.15],
  'flooded ring': [0.02, 0.05],
  'refusing storage': [0.03, 0.15],
  'stalled storage': [0.03, 0.15],
  'lost partition': [0.004, 0.1],
  'wiped cluster': [0.003, 0.04],
} as const;

export type Fault = keyof typeof ODDS | 'wrapped ring';
export const FAULTS = [...Object.keys(ODDS), 'wrapped ring'] as Fault[];
const RING_LOSSES: Fault[] = ['acknowledged items taken back', 'unacknowledged items taken back', 'flooded ring'];
const CALM_SHARE = 0.03;

/** Decides which faults strike, until its time is up. Each seed has only some kinds, so that none drowns the rest. */
export class Storm {
  /** A late write may start an algorithm until then, even one whose client was refused. */
  startsUntil = 0;
  readonly fired = new Map<Fault, number>();
  readonly random: Random;
  endsAt: number;
  private readonly chances = new Map<Fault, number>();
  private readonly loop: Loop;
  private readonly note: (event: string) => void;

  constructor(loop: Loop, random: Random, note: (event: string) => void) {
    this.loop = loop;
    this.random = random;
    this.note = note;
    this.endsAt = loop.now() + random.scale(500, 15_000);
    if (random.chance(CALM_SHARE)) return;
    for (const [fault, [chance, share]] of Object.entries(ODDS)) {
      if (random.chance(share)) this.chances.set(fault as Fault, chance * random.scale(0.4, 3));
    }
  }

  get isOver(): boolean {
    return this.loop.now() >= this.endsAt;
  }

  end(): void {
    this.endsAt = Math.min(this.endsAt, this.loop.now());
  }

  strikes(fault: Fault, victim: string = ''): boolean {
    const chance = this.chances.get(fault);
    if (chance === undefined || this.isOver || !this.random.chance(chance)) return false;
    this.count(fault);
    this.note(`FAULT ${fault} ${victim}`);
    return true;
  }

  count(fault: Fault): void {
    this.fired.set(fault, (this.fired.get(fault) ?? 0) + 1);
  }

  /** Whole entries of maps are gone, records among them. */
  get lostEntries(): boolean {
    return this.fired.has('lost partition') || this.fired.has('wiped cluster');
  }

  get lostData(): boolean {
    return this.lostEntries || RING_LOSSES.some((fault) => this.fired.has(fault));
  }
}
