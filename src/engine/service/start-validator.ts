import { DreyError, isDreyError, messageOf, type ErrorCode } from '../../core/errors.ts';
import type { Kind } from '../../core/protocol/kinds.ts';
import { validateInput, type Catalog } from '../../tasks/catalog.ts';
import { defaultKind } from '../../tasks/define-task.ts';
import { decodeValue } from '../../tasks/values/codec.ts';
import type { Mail } from '../store/mail.ts';
import type { Store } from '../store/store.ts';
import type { TaskSummary } from './service.ts';

const SUBJECT = 'reception';
const REPLY_MS = 1500;

/** What a starter needs to know of the app. */
export interface StartValidator {
  /** Rejects if the task is unknown or the encoded input fails its schema. */
  check(task: string, input: string): Promise<Kind>;
  tasks(): Promise<TaskSummary[]>;
  /** The options of all the app's tasks. */
  kinds(): Promise<Kind[]>;
  /** Throws if the workers cannot honour the task's options. */
  admit?(kind: Kind): void;
}

export type Question = { check?: [task: string, input: string]; kinds?: true };
export type Reply = { value?: unknown; refusal?: [code: ErrorCode, message: string] };

export function validatorOf(catalog: Catalog): StartValidator {
  return {
    async check(task, input) {
      const spec = catalog.get(task);
      try {
        if (spec.schema) await validateInput(spec, decodeValue(input));
      } catch (error) {
        if (isDreyError(error)) throw error;
        throw new DreyError('INVALID_INPUT', `The schema of task "${task}" threw on its input: ${messageOf(error)}`);
      }
      return spec.kind;
    },
    tasks: () => Promise.resolve(catalog.summaries()),
    kinds: () => Promise.resolve(catalog.kinds()),
  };
}

/** The app's side of `askingValidator`. */
export async function replyTo(validator: StartValidator, { check, kinds }: Question): Promise<Reply> {
  try {
    return { value: await (check ? validator.check(...check) : kinds ? validator.kinds() : validator.tasks()) };
  } catch (error) {
    if (!isDreyError(error)) throw error;
    return { refusal: [error.code, error.message] };
  }
}

/** Asks a process that has the app. With no reply a start is taken on trust, and a wrong one fails on its worker. */
export function askingValidator(send: (question: Question) => Promise<Reply | undefined>): StartValidator {
  const ask = async <Value>(question: Question): Promise<Value | undefined> => {
    const reply = await send(question);
    if (reply?.refusal) throw new DreyError(...reply.refusal);
    return reply?.value as Value | undefined;
  };
  return {
    check: async (task, input) => (await ask<Kind>({ check: [task, input] })) ?? defaultKind(task),
    tasks: async () => (await ask<TaskSummary[]>({})) ?? [],
    kinds: async () => (await ask<Kind[]>({ kinds: true })) ?? [],
  };
}

/** Lets clients that do not have the app ask this process. */
export function serveValidator(mail: Mail, validator: StartValidator): Promise<void> {
  return mail.answer<Question>(SUBJECT, (question) => replyTo(validator, question));
}

/** Asks a worker on the cluster, if one is up. */
export function remoteValidator(store: Store): StartValidator {
  return askingValidator(async (question) => {
    const mailboxes = (await store.hosts.all()).flatMap(({ pool }) => pool?.mailbox ?? []).sort();
    // The newest has the newest app, and is the least likely to be a dead one whose entry has yet to expire.
    const newest = mailboxes.at(-1);
    return newest === undefined ? undefined : store.mail.ask<Reply>(newest, SUBJECT, question, REPLY_MS);
  });
}
