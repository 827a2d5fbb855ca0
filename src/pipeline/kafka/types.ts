import type { ConnectionOptions } from 'node:tls';

/**
 * How a key or a value is written. `avro` is the schema of bare Avro data. `registry` is the URL of a schema registry,
 * for Confluent's wire format; writing uses the latest schema of `subject`, by default TOPIC-key or TOPIC-value.
 */
export type KafkaFormat =
  'string' | 'bytes' | 'json' | { avro: object | string } | { registry: string; subject?: string };

export interface KafkaOptions {
  /** Each as `host:port`. */
  brokers: string[];
  topic: string;
  /** Default: `string`. */
  key?: KafkaFormat;
  /** Default: `string`. */
  value?: KafkaFormat;
  /** `true`, or the options of Node's `tls.connect`. */
  tls?: boolean | ConnectionOptions;
  sasl?:
    | { mechanism: 'PLAIN' | 'SCRAM-SHA-256' | 'SCRAM-SHA-512'; username: string; password: string }
    | { mechanism: 'OAUTHBEARER'; token: string | (() => string | Promise<string>) };
}

export interface FromKafkaOptions extends KafkaOptions {
  /** `offsets` is by partition. One that it or the group has no offset for starts at its earliest. Default: `earliest`. */
  from?: 'earliest' | 'latest' | { offsets: Record<number, number> } | { group: string };
  /** Goes on reading until the algorithm is terminated. */
  follow?: boolean;
  /** Gives each record a `headerList`. Default: false. */
  headerList?: boolean;
}

export interface ToKafkaOptions extends KafkaOptions {
  /** Writes each task's records in one transaction. Default: false, which is at least once. */
  exactlyOnce?: boolean;
  /** How long a task's transaction may stay open. Default: 15 minutes, the most that a stock broker allows. */
  transactionTimeoutMs?: number;
  compression?: 'gzip' | 'snappy' | 'lz4';
}

/** A missing key or value is null in every format. */
export interface KafkaRecord<Value = string, Key = string | null> {
  key: Key;
  value: Value;
  /** The last value of each name. */
  headers: Record<string, Uint8Array | null>;
  /** Every header in order, even where a name repeats. Only with the `headerList` option. */
  headerList?: [name: string, value: Uint8Array | null][];
  timestampMs: number;
  partition: number;
  offset: number;
}

export interface KafkaMessage {
  key?: unknown;
  value: unknown;
  headers?: Record<string, string | Uint8Array | null>;
  /** Written in place of `headers`. A name may repeat. */
  headerList?: [name: string, value: string | Uint8Array | null][];
  /** Default: now. */
  timestampMs?: number;
}
