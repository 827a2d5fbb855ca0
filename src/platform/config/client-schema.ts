import { z } from 'zod';

/** Its message completes "KEY must be". So do all of the schema's, and none holds a value. */
export const flag = z.boolean('true or false');
export const text = z.string('text; put it in quotes if it looks like a number');
const number = z.number('a number');
/** Code, or settings under names of the user's own, which the client checks as it starts. */
const opaque = z.unknown();

export function section<Shape extends z.ZodRawShape>(
  shape: Shape,
): z.ZodObject<{ [Key in keyof Shape]: z.ZodOptional<Shape[Key]> }, z.core.$strict> {
  return z.strictObject(shape, `a section with keys such as ${Object.keys(shape)[0]}`).partial();
}

function all<Schema extends z.ZodType>(schema: Schema, names: string[], prefix = ''): Record<string, Schema> {
  return Object.fromEntries(names.map((name) => [prefix + name, schema]));
}

const address = z.string('HOST:PORT').regex(/^([\w.-]+|\[[\da-f:]+\])(:\d{1,5})?$/i);

const properties = section({
  ...all(
    number,
    [
      'client.heartbeat.interval',
      'client.heartbeat.timeout',
      'client.invocation.retry.pause.millis',
      'client.invocation.timeout.millis',
      'client.schema.max.put.retry.count',
      'client.internal.clean.resources.millis',
      'client.statistics.period.seconds',
      'client.autopipelining.threshold.bytes',
      'client.operation.backup.timeout.millis',
      'invalidation.reconciliation.interval.seconds',
      'invalidation.max.tolerated.miss.count',
      'invalidation.min.reconciliation.interval.seconds',
    ],
    'hazelcast.',
  ),
  ...all(
    flag,
    [
      'client.statistics.enabled',
      'client.autopipelining.enabled',
      'client.socket.no.delay',
      'client.shuffle.member.list',
      'client.operation.fail.on.indeterminate.state',
      'discovery.public.ip.enabled',
    ],
    'hazelcast.',
  ),
  ...all(text, ['client.cloud.url', 'logging.level'], 'hazelcast.'),
});

/** The keys of hazelcast-client, which is pinned. It ships no schema, and its own refusals quote values. */
export const clientSchema = section({
  clusterName: text,
  instanceName: text,
  clientLabels: z.array(text, 'a list'),
  backupAckToClientEnabled: flag,
  network: section({
    clusterMembers: z.array(address, 'a list of HOST:PORT'),
    smartRouting: flag,
    redoOperation: flag,
    connectionTimeout: number,
    ssl: section({ enabled: flag, ...all(opaque, ['sslOptions', 'sslOptionsFactory', 'sslOptionsFactoryProperties']) }),
    hazelcastCloud: section({ discoveryToken: text }),
  }),
  connectionStrategy: section({
    asyncStart: flag,
    reconnectMode: text,
    connectionRetry: section(
      all(number, ['initialBackoffMillis', 'maxBackoffMillis', 'multiplier', 'clusterConnectTimeoutMillis', 'jitter']),
    ),
  }),
  security: section({
    usernamePassword: section({ username: text, password: text }),
    token: section({ token: text, encoding: text }),
    custom: opaque,
  }),
  serialization: section({
    defaultNumberType: text,
    isBigEndian: flag,
    portableVersion: number,
    jsonStringDeserializationPolicy: text,
    ...all(opaque, [
      'dataSerializableFactories',
      'portableFactories',
      'globalSerializer',
      'customSerializers',
      'compact',
    ]),
  }),
  metrics: section({ enabled: flag, collectionFrequencySeconds: number }),
  loadBalancer: section({ type: text, customLoadBalancer: opaque }),
  properties,
  ...all(opaque, ['lifecycleListeners', 'membershipListeners', 'customLogger', 'customCredentials']),
  ...all(opaque, ['nearCaches', 'reliableTopics', 'flakeIdGenerators']),
});
