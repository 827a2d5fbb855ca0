import { inspect } from 'node:util';
import { messageOf } from '../../core/errors.ts';

const MESSAGE_LENGTH_MAX = 2000;
const STACK_LENGTH_MAX = 8000;
const CAUSES_MAX = 5;

/** Node leaves out the frames that an error shares with its cause. */
const FRAMES = /(?:^ +(?:at |\.\.\. \d+ lines matching cause).*\n)+/gm;
const ENGINE_FRAME =
  /[\\/](?:dist|src)[\\/](?:engine[\\/]worker|hosts[\\/](?:local|lambda|testing)|platform[\\/](?:app|observability))[\\/]/;
const NODE_FRAME = /[( ]node:|<anonymous>\)|lines matching cause/;
/** An HTTP client's error can carry the whole request. */
const SECRET_FIELD =
  /((?:authorization|cookie|password|passwd|secret|token|api[-_]?key)[\w-]*['"]?(?::| =>) )(['"`]).*?(?<!\\)\2/gi;
const SECRET_IN_TEXT = /((?:authorization|cookie|x-api-key): )(?!['"`])[^\\'"\n]+|(\/\/[^\s/:@]*:)[^\s/@]+(?=@)/gi;

/** What was thrown, for its user: the message with its causes, and all that Node would print but the engine's frames. */
export function describeError(error: unknown): { message: string; stack: string } {
  return { message: withCauses(error).slice(0, MESSAGE_LENGTH_MAX), stack: printed(error).slice(0, STACK_LENGTH_MAX) };
}

function withCauses(error: unknown): string {
  let text = messageOf(error);
  try {
    for (let depth = 0, at = error; depth < CAUSES_MAX && at instanceof Object; depth++) {
      const { cause, errors } = at as { cause?: unknown; errors?: unknown };
      at = cause ?? (Array.isArray(errors) ? errors[0] : undefined);
      const message = at instanceof Object && !('message' in at) ? '' : messageOf(at ?? '');
      if (!text.includes(message)) text = text ? `${text}: ${message}` : message;
    }
  } catch {
    // A getter of the user's threw.
  }
  return text;
}

function printed(error: unknown): string {
  try {
    if (!(error as Partial<Error> | null | undefined)?.stack) return '';
    const text = inspect(error, { maxStringLength: 1000, maxArrayLength: 20 }).slice(0, 4 * STACK_LENGTH_MAX);
    return `${text}\n`
      .replaceAll(FRAMES, withoutEngine)
      .replaceAll(SECRET_FIELD, '$1$2***$2')
      .replaceAll(SECRET_IN_TEXT, '$1$2***')
      .trimEnd();
  } catch {
    return '';
  }
}

function withoutEngine(frames: string): string {
  // The error's own properties open on its last frame.
  const opening = frames.endsWith(' {\n') ? ' {' : '';
  const all = frames.slice(0, -1 - opening.length).split('\n');
  const rest = all.filter((frame) => !ENGINE_FRAME.test(frame));
  const last = rest.findLastIndex((frame) => !NODE_FRAME.test(frame));
  // The frames of Node that lie below the task's are those that called the engine.
  const kept = rest.length < all.length && last >= 0 ? rest.slice(0, last + 1) : rest;
  return `${(kept.length > 0 ? kept : all).join('\n')}${opening}\n`;
}
