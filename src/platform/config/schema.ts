import { z } from 'zod';
import { LOG_LEVELS } from '../host/logger.ts';
import { parseS3Location } from '../storage/s3.ts';
import { clientSchema, flag, section, text } from './client-schema.ts';

/** In a local pool, and for one topic of a deployment. */
export const POOL_SIZE_MAX = 1024;
const WORKERS_MAX = 10_000;
export const ITERATIONS_MAX = 5_000_000;

export type Path = readonly PropertyKey[];

export function whole(min: number, max?: number): z.ZodNumber {
  const range = max === undefined ? `, ${min} or more` : ` from ${min} to ${max}`;
  return z.number(`a whole number${range}`).refine((n) => Number.isSafeInteger(n) && n >= min && n <= (max ?? n));
}

function oneOf<const Names extends readonly string[]>(names: Names): z.ZodEnum<z.core.util.ToEnum<Names[number]>> {
  return z.enum(names, `one of ${names.join(', ')}`);
}

/** The properties of Hazelcast's EncryptionReplacer. */
const encryption = section({
  passwordFile: text,
  passwordUserProperties: flag,
  passwordNetworkInterface: text,
  iterations: whole(1, ITERATIONS_MAX),
  saltLengthBytes: whole(1, 1024),
  keyLengthBits: z.number('128, 192 or 256').refine((bits) => [128, 192, 256].includes(bits)),
  cipherAlgorithm: oneOf(['AES', 'AES/ECB/PKCS5Padding']),
  secretKeyAlgorithm: oneOf(['AES']),
  secretKeyFactoryAlgorithm: oneOf([1, 224, 256, 384, 512].map((bits) => `PBKDF2WithHmacSHA${bits}`)),
});

/** Every setting, whether it comes from the file, a variable or an option. */
export const schema = section({
  hazelcast: clientSchema,
  url: text,
  apiToken: text,
  workers: whole(1, WORKERS_MAX),
  idleCores: whole(0),
  topic: section({
    name: z.string('1 to 100 letters, digits, dots, dashes or underscores').regex(/^[\w.-]{1,100}$/),
    count: whole(1, 256),
    // Hazelcast refuses a longer read of a ring.
    readBatchSize: whole(1, 1000),
  }),
  mode: oneOf(['priority', 'random']),
  retentionMs: whole(0),
  storage: z
    .string('a folder, or s3://bucket/prefix with a prefix of letters, digits and . _ - = @ +')
    .refine((given) =>
      /^\w\w+:\//.test(given) ? parseS3Location(given) !== undefined : /^[^\s~\0][^\0]*$/.test(given),
    ),
  limits: section({ maxTasks: whole(1), maxDepth: whole(1) }),
  logLevel: oneOf(LOG_LEVELS),
  replacers: section({
    encryption,
    exec: flag,
    timeoutMs: whole(1, 600_000),
    custom: z.array(text, 'a list of paths'),
  }),
});

export type Values = z.infer<typeof schema>;
export type ReplacerSettings = NonNullable<Values['replacers']>;
export type EncryptionSettings = z.infer<typeof encryption>;

/** What is expected at a path, if the schema knows it. */
export function schemaAt(path: Path, root: z.ZodType = schema): z.ZodType | undefined {
  let found: z.ZodType | undefined = root;
  for (const key of path) {
    if (found instanceof z.ZodArray) found = found.element as z.ZodType;
    else if (!(found instanceof z.ZodObject) || !Object.hasOwn(found.shape, key)) return undefined;
    else found = (found.shape[String(key)] as z.ZodOptional<z.ZodType>).unwrap();
  }
  return found;
}

export function keysAt(path: Path, root?: z.ZodType): string[] {
  const found = schemaAt(path, root);
  return found instanceof z.ZodObject ? Object.keys(found.shape) : [];
}

/** A text as its key's type. One that does not fit stays text, for the check to refuse. */
export function fromText(given: string, path: Path, root?: z.ZodType): unknown {
  const type = schemaAt(path, root)?.type;
  const word = given.trim().toLowerCase();
  if (type === 'number' && /^-?\d+(\.\d+)?(e\d+)?$/.test(word)) return Number(word);
  if (type === 'boolean' && (word === 'true' || word === 'false')) return word === 'true';
  return type === 'array' ? listOf(given) : given;
}

export function listOf(given: string): string[] {
  return given.split(',').map((item) => item.trim());
}
