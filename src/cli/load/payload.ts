import { createHash } from 'node:crypto';

/** An entry's text, which differs for each label, so that a stale or misplaced one shows. */
export function payloadOf(label: string, bytes: number): string {
  return ''.padEnd(bytes, digestOf(label));
}

export function digestOf(text: string): string {
  return createHash('sha256').update(text).digest('base64url');
}
