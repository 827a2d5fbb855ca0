import type { Environment } from '../../core/environment.ts';
import { messageOf } from '../../core/errors.ts';
import { readForm, writeForm } from '../../core/protocol/format.ts';
import { placeOf } from '../../core/protocol/ids.ts';
import type { GridMap, Unsubscribe } from '../../grid/grid.ts';

const LETTER_TTL_MS = 5000;
/** A member tests each write to a map against all the map's listeners, so addresses are spread over this many maps. */
const MAPS = 64;

type Reader = (body: never) => void;

/**
 * Letters from one process to another, as writes to a map key that the addressee listens to. A letter can be lost, so
 * whoever needs one asks again. Letters expire, so a process that dies leaves nothing behind.
 */
export class Mail {
  /** This process's own address. */
  readonly address: string;
  private readonly readers = new Map<string, Reader>();
  private readonly maps = new Map<string, GridMap>();
  private readonly open: (name: string) => GridMap;
  private readonly environment: Environment;
  private listening: Promise<Unsubscribe> | undefined;

  constructor(open: (name: string) => GridMap, id: string, environment: Environment) {
    this.open = open;
    this.environment = environment;
    this.address = `${placeOf(id, MAPS)}:${id}`;
  }

  /** Never rejects. */
  async send(address: string, subject: string, body: unknown, version?: number): Promise<void> {
    try {
      await this.mapOf(address).set(address, writeForm({ subject, body }, version), LETTER_TTL_MS);
    } catch (error) {
      this.environment.log.debug('A letter was not sent', { cause: messageOf(error) });
    }
  }

  /** Letters with this subject go to `reader` from when this resolves until `ignore`. */
  async receive<Body>(subject: string, reader: (body: Body) => void): Promise<void> {
    this.readers.set(subject, reader);
    this.listening ??= this.mapOf(this.address).listen(this.address, ({ type, value }) => {
      if (value !== null && (type === 'added' || type === 'updated')) this.deliver(value);
    });
    try {
      await this.listening;
    } catch (error) {
      this.listening = undefined;
      throw error;
    }
  }

  ignore(subject: string): void {
    this.readers.delete(subject);
  }

  /** Sends a letter that names a subject for the reply, and returns that reply, or undefined if none comes in time. */
  async ask<Reply>(address: string, subject: string, body: object, timeoutMs: number): Promise<Reply | undefined> {
    const replySubject = this.environment.newId();
    let resolve!: (reply: Reply | undefined) => void;
    const reply = new Promise<Reply | undefined>((settle) => (resolve = settle));
    const cancel = this.environment.clock.after(timeoutMs, () => resolve(undefined));
    try {
      await this.receive(replySubject, resolve);
      void this.send(address, subject, { ...body, replyTo: [this.address, replySubject] });
      return await reply;
    } finally {
      cancel();
      this.ignore(replySubject);
    }
  }

  /** The other side of `ask`. */
  answer<Question>(subject: string, respond: (question: Question) => Promise<unknown>): Promise<void> {
    return this.receive<Question & { replyTo: [string, string] }>(subject, (question) => {
      respond(question).then(
        (reply) => this.send(...question.replyTo, reply),
        (error: unknown) => this.environment.log.warn('A letter was not answered', { cause: messageOf(error) }),
      );
    });
  }

  /** An address of format 1 has no prefix. */
  private mapOf(address: string): GridMap {
    const name = `${address.slice(0, address.indexOf(':') + 1)}mail`;
    return this.maps.get(name) ?? this.maps.set(name, this.open(name)).get(name)!;
  }

  private deliver(text: string): void {
    try {
      const { subject, body } = readForm<{ subject: string; body: never }>(text, 'A letter');
      this.readers.get(subject)?.(body);
    } catch (error) {
      this.environment.log.warn('A letter could not be read', { cause: messageOf(error) });
    }
  }
}
