import { DreyError } from '../errors.ts';

/** The version of every stored form: messages, records, checkpoints, and the blobs that they refer to. */
export const FORMAT = 2;

/** Every form opens with its version, so that it can be told without parsing the rest. */
export function writeForm(body: object, version: number = FORMAT): string {
  return JSON.stringify({ drey: version, ...body });
}

export function readForm<Body>(text: string, what: string): Body {
  const { drey, ...body } = JSON.parse(text) as { drey: number };
  if (drey > FORMAT) throw newerFormat(what, drey);
  return body as Body;
}

export function newerFormat(what: string, version: number): DreyError {
  return new DreyError(
    'NEWER_FORMAT',
    `${what} has format ${version}, and this release of Drey reads up to ${FORMAT}. Upgrade Drey here.`,
  );
}
