// The rule for every server: a silence has a timeout, a passing fault is waited out, and a lasting one fails at once.
import { setTimeout as delay } from 'node:timers/promises';
import { isFatalError, messageOf } from '../core/errors.ts';
import { timeSilence } from '../core/timing.ts';

/** Read at each use, so that a test can shorten them. */
export const PATIENCE = {
  /** How long a server may neither send nor take a byte. */
  silenceMs: 10_000,
  /** The same, for a request on which a server works before it answers. */
  slowSilenceMs: 60_000,
  /** How long a call is repeated, from its first fault. Then the task's own retries take over. */
  outageMs: 20_000,
  /** The first pause. Each is twice the last, up to 32 times this. */
  pauseMs: 100,
};

/** However long they take, since a task that blocks the event loop can use up `outageMs`. */
const TRIES_MIN = 3;
const TLS_FAULTS = /CERT|^UNABLE_TO_VERIFY|^ERR_SSL_WRONG_VERSION/;

const TIMERS = {
  after(ms: number, act: () => void): () => void {
    const timer = setTimeout(act, ms);
    return () => clearTimeout(timer);
  },
};

/** What one try of a call is given. */
export interface Watch {
  /** Aborts when the try has failed or been given up. Free its connection then. */
  signal: AbortSignal;
  /** Says that bytes have moved. With `silenceMs`, it also sets how long the silences after this may be. */
  heard(this: void, silenceMs?: number): void;
}

export interface WatchOptions {
  /** Ends the call, and any pause, with the signal's reason. */
  signal?: AbortSignal;
  /** For a request on which the server works before it answers, such as a listing or a search. */
  isSlow?: boolean;
  /** Default: one of those in `PATIENCE`. */
  silenceMs?: number;
}

/** Tries a call once. A silence rejects it, whether or not the call heeds its signal. */
export async function watched<Result>(
  call: (watch: Watch) => Promise<Result>,
  { signal, isSlow, silenceMs = isSlow ? PATIENCE.slowSilenceMs : PATIENCE.silenceMs }: WatchOptions = {},
): Promise<Result> {
  signal?.throwIfAborted();
  let giveUp!: (reason: unknown) => void;
  const givenUp = new Promise<never>((_, reject) => (giveUp = reject));
  const cancel = (): void => giveUp(signal!.reason);
  const controller = new AbortController();
  const silence = timeSilence(TIMERS, silenceMs, giveUp);
  signal?.addEventListener('abort', cancel);
  try {
    return await Promise.race([call({ signal: controller.signal, heard: silence.restart }), givenUp]);
  } catch (error) {
    controller.abort(error);
    throw error;
  } finally {
    silence.stop();
    signal?.removeEventListener('abort', cancel);
  }
}

export const SLICE_BYTES = 64 * 1024;

/** An upload in slices. A client asks for the next once its socket has taken the last, which is progress. */
export function* slicesOf(bytes: Buffer, { heard }: Watch): Generator<Buffer> {
  for (let at = 0; at < bytes.length; at += SLICE_BYTES) {
    yield bytes.subarray(at, at + SLICE_BYTES);
    heard();
  }
}

/** For one run of faults. Call the result after each: it pauses and returns true, or returns false if it is time to give up. */
export function backOff(signal?: AbortSignal): () => Promise<boolean> {
  let faults = 0;
  let deadline: number | undefined;
  return async () => {
    deadline ??= performance.now() + PATIENCE.outageMs;
    if (++faults >= TRIES_MIN && performance.now() >= deadline) return false;
    const pauseMs = PATIENCE.pauseMs * 2 ** Math.min(faults - 1, 5) * (0.5 + Math.random() / 2);
    await delay(pauseMs, undefined, { signal }).catch(() => signal?.throwIfAborted());
    return true;
  };
}

export interface PersistOptions extends WatchOptions {
  /** Whether another try could do better. It is not asked about a FatalError. Default: always. */
  isPassing?: (error: unknown) => boolean;
}

/** Tries a call that is safe to repeat until it succeeds. Throws a lasting fault at once, and a passing one in the end. */
export async function persist<Result>(
  call: (watch: Watch) => Promise<Result>,
  options: PersistOptions = {},
): Promise<Result> {
  const { signal, isPassing = (): boolean => true } = options;
  const pause = backOff(signal);
  for (;;) {
    try {
      return await watched(call, options);
    } catch (error) {
      signal?.throwIfAborted();
      if (isFatalError(error) || !isPassing(error) || !(await pause())) throw error;
    }
  }
}

/** `fetch` wraps the error of its socket. */
function unwrapped(error: unknown): Partial<NodeJS.ErrnoException> {
  return Object(error instanceof TypeError ? (error.cause ?? error) : error) as Partial<NodeJS.ErrnoException>;
}

/** What went wrong with a connection, in words. With several addresses to try, Node gives only a code. */
export function causeOf(error: unknown): string {
  return messageOf(unwrapped(error)) || String(unwrapped(error).code);
}

/** Whether a server's certificate was refused, or it does not speak TLS. No wait mends either. */
export function isTlsFault(error: unknown): boolean {
  // A socket that is being written to gives the code EPROTO, and the cause only in words.
  return TLS_FAULTS.test(String(unwrapped(error).code)) || /SSL routines.*wrong version number/.test(causeOf(error));
}
