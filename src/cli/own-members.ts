import { DreyError } from '../core/errors.ts';
import type { MembersOptions } from '../platform/member/members.ts';
import { printNote } from './output.ts';
import { unlessStopped } from './signals.ts';

/** Runs members for the length of `use`. Its `untilEnd` rejects when the command is stopped, or a member exits. */
export async function withMembers(
  options: MembersOptions,
  stop: AbortSignal,
  use: (addresses: string[], untilEnd: () => Promise<void>) => Promise<void>,
): Promise<void> {
  const { startMembers } = await import('../platform/member/members.ts');
  const members = await startMembers({ ...options, signal: stop, onStatus: printNote }).catch((error: unknown) => {
    throw stop.aborted ? stop.reason : error;
  });
  try {
    await use(members.addresses, async () => {
      await unlessStopped(members.exited, stop);
      throw new DreyError('UNAVAILABLE', 'Hazelcast exited, and its data is gone. Run the command again.');
    });
  } finally {
    await members.stop();
  }
}
